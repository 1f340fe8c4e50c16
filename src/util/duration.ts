const UNITS: Record<string, number> = { w: 604_800_000, d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const PART = /(\d+(?:\.\d+)?)\s*(ms|[wdhms])\s*/g;

/** Milliseconds in "30d", "1h 30m" or "0". A bare number is refused: its unit would be a guess. */
export function parseDuration(text: string): number | undefined {
  const trimmed = text.trim();
  if (trimmed === "0") return 0;
  if (trimmed === "" || trimmed.replace(PART, "") !== "") return undefined;
  let total = 0;
  for (const [, amount, unit = ""] of trimmed.matchAll(PART)) total += Number(amount) * (UNITS[unit] ?? 0);
  // Beyond a thousand years, now plus the duration may no longer be a date.
  return total > 365_000 * 86_400_000 ? undefined : Math.round(total);
}

/** The largest unit that fits exactly: 2592000000 is "30d". */
export function formatDuration(milliseconds: number): string {
  if (milliseconds === 0) return "0s";
  const [unit, size] = Object.entries(UNITS).find(([name, ms]) => name !== "w" && milliseconds % ms === 0) ?? ["ms", 1];
  return `${milliseconds / size}${unit}`;
}
