import { setImmediate as nextTurn } from "node:timers/promises";

/** A request that is passed through takes about five turns of the event loop, and waits for a slice in each. */
const SLICE_MS = 2;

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

/** Does `work` for each item in turn, letting other requests through. */
export async function paced<T>(items: Iterable<T>, work: (item: T) => unknown): Promise<void> {
  const pace = new Pace();
  for (const item of items) {
    if (pace.due) await pace.rest();
    work(item);
  }
}
