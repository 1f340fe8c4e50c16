const HOUR = 3_600_000;

/**
 * How long to wait before undoing something for the `times`th time, counted from the time before. Whatever keeps doing
 * it may answer each undoing at once, and the room's members would see every round.
 */
export function pauseBefore(times: number): number {
  return times <= 1 ? 0 : Math.min(5000 * 5 ** (times - 2), 24 * HOUR);
}

/** How long to wait after `setbacks` tries in a row have failed. */
export function pauseAfter(setbacks: number, mayPass: boolean): number {
  return Math.min((mayPass ? 1000 : 30_000) * 2 ** setbacks, 6 * HOUR);
}

/** A fork from before a repair is likeliest soon after it. */
export function pauseBetweenChecks(sinceRepair: number, shortest: number): number {
  return Math.min(Math.max(sinceRepair / 2, shortest), HOUR);
}
