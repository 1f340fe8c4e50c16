import { setTimeout as sleep } from "node:timers/promises";

/** Polls `condition` until it returns something truthy, and returns that. A throw counts as "not yet". */
export async function waitFor(what, condition, { timeout = 90_000, interval = 100, giveUp } = {}) {
  const deadline = Date.now() + timeout;
  let cause;
  for (;;) {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    const reason = giveUp?.();
    if (reason) throw new Error(`Gave up waiting for ${what}: ${reason}`, { cause });
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}`, { cause });
    await sleep(interval);
  }
}
