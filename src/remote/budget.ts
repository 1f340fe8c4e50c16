export interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

/** A token bucket. */
export class Budget {
  #left: number;
  #countedAt = Date.now();

  constructor(private readonly rate: Rate) {
    this.#left = rate.burst;
  }

  /** Says whether there was any left. */
  spend(): boolean {
    const now = Date.now();
    const earned = (Math.max(0, now - this.#countedAt) / 1000) * this.rate.perSecond;
    this.#left = Math.min(this.rate.burst, this.#left + earned);
    this.#countedAt = now;
    if (this.#left < 1) return false;
    this.#left--;
    return true;
  }
}
