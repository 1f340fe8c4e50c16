import type { ErasedUser, ErasedUsers } from "./erased-users.js";

/** Users beyond those in the state, whom messages mention. Past this, any erasure outdates the room. */
const MAX_MENTIONED = 5000;

/** Small enough for V8 to keep unboxed. The hash is keyed, so nobody can aim at a collision, which costs only a reading. */
const fingerprint = (hash: string) => Number.parseInt(hash.slice(0, 7), 16);

let watches = 0;

/**
 * The registry as one room's results rest on it. It remembers whom it was asked about, so that the erasure of anyone else
 * leaves those results standing.
 */
export class ErasureWatch {
  /** Prefixes the keys of those results. */
  readonly id = ++watches;
  readonly #asked = new Set<number>();
  #capacity = MAX_MENTIONED;
  #overflowed = false;
  #outdated = false;
  #generation: number;

  constructor(private readonly erased: ErasedUsers) {
    this.#generation = erased.generation;
  }

  /** Whether an answer that it gave may have changed. */
  get outdated(): boolean {
    if (!this.#outdated && this.#generation !== this.erased.generation) {
      const changed = this.#overflowed ? undefined : this.erased.changedSince(this.#generation);
      this.#outdated = changed?.some((hash) => this.#asked.has(fingerprint(hash))) ?? true;
      this.#generation = this.erased.generation;
    }
    return this.#outdated;
  }

  makeRoomFor(members: number): void {
    this.#capacity = Math.max(this.#capacity, members + MAX_MENTIONED);
  }

  find(userId: string): ErasedUser | undefined {
    return this.findByHash(this.erased.cachedHashOf(userId));
  }

  findByHash(hash: string): ErasedUser | undefined {
    if (this.#asked.size < this.#capacity) this.#asked.add(fingerprint(hash));
    else this.#overflowed = true;
    return this.erased.findByHash(hash);
  }
}
