import { createHmac, createSecretKey, type KeyObject } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { MatrixError } from "../matrix/errors.js";
import type { ErasedUser, ErasedUsers } from "../rooms/erased-users.js";
import type { Db } from "../store/database.js";
import { ErasureStore } from "../store/erasures.js";
import { hasEnded, newHolderId } from "../store/leases.js";
import { initMeta, readMeta } from "../store/meta.js";
import { ReplicaStore } from "../store/replicas.js";
import type { Secrets } from "../store/secrets.js";

export const SYNC_INTERVAL = 250;
/** How long a replica trusts its copy without hearing from the store, and so the longest wait for a silent one. */
const TRUST_MS = 10_000;
const GENERATIONS_KEPT = 5000;
const FIRST_POLL = "first_poll_at";

export interface RegistryOptions {
  readonly db: Db;
  readonly secrets: Secrets;
  assertInPlace(): void;
  /** Whether the homeserver is polled, and so may hold erasures that a new store has not heard of. */
  readonly polled?: boolean;
  readonly trustFor?: number;
}

/**
 * Every erasure, in memory. A replica serves only for a short while after it has seen the store's latest revision and
 * its own report of that revision. So a writer that has waited for the reports, or for that while, knows that nobody
 * serves without its change. No clocks are compared.
 */
export class Registry implements ErasedUsers {
  readonly #db: Db;
  readonly #assertInPlace: () => void;
  readonly #erasures: ErasureStore;
  readonly #replicas: ReplicaStore;
  readonly #key: KeyObject;
  readonly #trustFor: number;
  readonly #id = newHolderId();
  readonly #users = new Map<string, ErasedUser>();
  readonly #hashes = new LRUCache<string, string>({
    maxSize: 1 << 23,
    // With what an entry costs besides its ID, this is room for about 100,000.
    sizeCalculation: (_, id) => id.length + 50,
  });
  /** The hashes that each of the latest generations changed. */
  readonly #changes: string[][] = [];
  #generation = 0;
  #revision = -1;
  #trustedUntil = 0;
  #awaitingFirstPoll: boolean;
  #lastSync: Promise<unknown> = Promise.resolve();

  constructor({ db, secrets, assertInPlace, polled = false, trustFor = TRUST_MS }: RegistryOptions) {
    this.#db = db;
    this.#assertInPlace = assertInPlace;
    this.#erasures = new ErasureStore(db);
    this.#replicas = new ReplicaStore(db);
    this.#key = createSecretKey(secrets.derive("user hash"));
    this.#trustFor = trustFor;
    this.#awaitingFirstPoll = polled;
  }

  get generation(): number {
    return this.#generation;
  }

  get size(): number {
    return this.#users.size;
  }

  hashOf(userId: string): string {
    return createHmac("sha256", this.#key).update(userId).digest("hex");
  }

  find(userId: string): ErasedUser | undefined {
    return this.#users.size === 0 ? undefined : this.#users.get(this.cachedHashOf(userId));
  }

  cachedHashOf(userId: string): string {
    let hash = this.#hashes.get(userId);
    if (hash === undefined) {
      hash = this.hashOf(userId);
      // A copy: V8 would let a slice of a response keep the whole response alive.
      this.#hashes.set(Buffer.from(userId).toString(), hash);
    }
    return hash;
  }

  changedSince(generation: number): string[] | undefined {
    const start = this.#changes.length - (this.#generation - generation);
    return start < 0 ? undefined : this.#changes.slice(start).flat();
  }

  findByHash(hash: string): ErasedUser | undefined {
    return this.#users.get(hash);
  }

  /** Why this copy cannot be relied on, if it cannot. */
  get problem(): string | undefined {
    if (performance.now() >= this.#trustedUntil) return "The store cannot be reached";
    return this.#awaitingFirstPoll ? "The first poll of the homeserver has not finished" : undefined;
  }

  assertCurrent(): void {
    // The reason is for the operator, at /readyz. Other servers need not learn it.
    if (this.problem) throw new MatrixError(503, "M_UNKNOWN", "Not ready; try again shortly", { retry_after_ms: 2000 });
  }

  /** Catches up with the store. A failure stops this replica from serving until a later call succeeds. */
  sync(): Promise<void> {
    const result = this.#lastSync.then(() => this.#catchUp());
    this.#lastSync = result.catch(() => {
      this.#trustedUntil = 0;
    });
    return result;
  }

  /** Resolves once every replica enforces all that is in the store now, or has stopped serving. */
  async propagate(): Promise<void> {
    await this.sync();
    const revision = this.#revision;
    const deadline = performance.now() + this.#trustFor;
    for (;;) {
      const overdue = performance.now() > deadline;
      const behind = await this.#replicas.behind(revision);
      const silent = behind.filter((id) => overdue || hasEnded(this.#db, id));
      for (const id of silent) await this.#replicas.remove(id, revision);
      if (silent.length === behind.length) return;
      await sleep(25);
    }
  }

  async firstPollFinished(): Promise<void> {
    if (!this.#awaitingFirstPoll) return;
    await initMeta(this.#db, FIRST_POLL, String(Date.now()));
    await this.sync();
  }

  /** Spares later writers the wait for this replica. */
  async leave(): Promise<void> {
    await this.#lastSync;
    this.#trustedUntil = 0;
    await this.#replicas.remove(this.#id);
  }

  async #catchUp(): Promise<void> {
    this.#assertInPlace();
    // Read before the erasures, so that all that the first poll found is loaded by the time it counts as finished.
    const awaitingFirstPoll = this.#awaitingFirstPoll && (await readMeta(this.#db, FIRST_POLL)) === undefined;
    for (;;) {
      const askedAt = performance.now();
      const { latest, reported } = await this.#replicas.position(this.#id);
      if (latest < this.#revision) throw new Error("The store has gone back in time; restart Lethe after a restore");
      if (latest === this.#revision && reported === latest) {
        this.#trustedUntil = askedAt + this.#trustFor;
        this.#awaitingFirstPoll = awaitingFirstPoll;
        return;
      }
      await this.#load(latest);
      await this.#replicas.report(this.#id, latest);
    }
  }

  async #load(latest: number): Promise<void> {
    const rows = await this.#erasures.changedSince(this.#revision);
    for (const { user_hash: hash, state, cut_off, requested_at } of rows) {
      // An erasure that was lifted before it was ever enforced has left no trace on any server.
      if (state === "lifted" && cut_off === null && !this.#users.has(hash)) continue;
      this.#users.set(hash, { hash, cutOff: cut_off ?? requested_at, lifted: state === "lifted" });
    }
    if (rows.length > 0) {
      this.#generation++;
      // Nothing rests on what went before the first load, which can be very large.
      if (this.#revision >= 0) this.#changes.push(rows.map((row) => row.user_hash));
      if (this.#changes.length > GENERATIONS_KEPT) this.#changes.shift();
    }
    this.#revision = latest;
  }
}
