import { setImmediate as nextTurn } from "node:timers/promises";

const SLICE_MS = 8;

/** Lets other requests through during long work: `if (pace.due) await pace.rest()`. */
export class Pace {
  private since = performance.now();

  get due(): boolean {
    return performance.now() - this.since > SLICE_MS;
  }

  readonly rest = async (): Promise<void> => {
    await nextTurn();
    this.since = performance.now();
  };
}
