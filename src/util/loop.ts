import type { Logger } from "./log.js";

const LONGEST_TIMER = 2 ** 31 - 1;

export interface LoopOptions {
  /** Names the loop in the log. */
  readonly name: string;
  /** Milliseconds from the end of one run to the start of the next. */
  readonly interval: number;
  /** The same after a failed run. Defaults to `interval`. */
  readonly retryInterval?: number;
  readonly log: Logger;
  /** `signal` aborts when the loop is stopped. */
  run(signal: AbortSignal): Promise<void>;
}

/** Background work that repeats, never overlaps itself and outlives its own failures. */
export class Loop {
  readonly #options: LoopOptions;
  readonly #abort = new AbortController();
  #running: Promise<void> | undefined;
  #woken = false;
  #endPause = () => {};

  constructor(options: LoopOptions) {
    this.#options = options;
  }

  /** The first run begins at once. */
  start(): void {
    this.#running ??= this.#repeat();
  }

  /** Runs again now, or as soon as the current run ends. */
  wake(): void {
    this.#woken = true;
    this.#endPause();
  }

  /** Resolves when the current run has ended. */
  async stop(): Promise<void> {
    this.#abort.abort();
    this.#endPause();
    await this.#running;
  }

  async #repeat(): Promise<void> {
    const { name, interval, retryInterval = interval, log } = this.#options;
    const { signal } = this.#abort;
    let failing = false;
    while (!signal.aborted) {
      this.#woken = false;
      try {
        await this.#options.run(signal);
        if (failing) log.info({ loop: name }, "Background work has recovered");
        failing = false;
      } catch (err) {
        // One line for an outage, not one for each attempt.
        if (!signal.aborted) log[failing ? "debug" : "warn"]({ loop: name, err }, "Background work failed; retrying");
        failing = true;
      }
      if (!signal.aborted) await this.#pause(this.#woken ? 0 : failing ? retryInterval : interval);
    }
  }

  #pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(milliseconds, LONGEST_TIMER));
      this.#endPause = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
