import { Semaphore } from "../util/semaphore.js";

/** Each has two requests in flight, which leaves some of the federation client's for callers. */
export const ROOMS_AT_ONCE = 20;
const GIVE_WAY_MS = 1500;

/** Work on rooms that no other server is waiting for. */
export class Background {
  readonly #turns = new Semaphore(ROOMS_AT_ONCE);
  #mayGiveWayAt = 0;

  run<T>(work: () => Promise<T>): Promise<T> {
    return this.#turns.run(work);
  }

  /**
   * Slows down to one room for about as long as a join takes, since a busy homeserver is slow for everybody. That is
   * for half of the time at most, or steady traffic would keep an erasure from ending.
   */
  giveWay(): void {
    const now = Date.now();
    if (this.#turns.load === 0 || now < this.#mayGiveWayAt) return;
    this.#mayGiveWayAt = now + 2 * GIVE_WAY_MS;
    this.#turns.resize(1);
    setTimeout(() => this.#turns.resize(ROOMS_AT_ONCE), GIVE_WAY_MS).unref();
  }
}
