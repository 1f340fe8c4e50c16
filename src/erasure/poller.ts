import { setTimeout as sleep } from "node:timers/promises";
import type { AdminClient, ListedAccount } from "../homeserver/admin-client.js";
import { isUserId, serverOf } from "../matrix/ids.js";
import { Leases } from "../store/leases.js";
import { readMeta, writeMeta } from "../store/meta.js";
import { Loop } from "../util/loop.js";
import type { ErasureContext } from "./context.js";
import type { Intake } from "./intake.js";
import { liftIfReactivated } from "./lift.js";

const LAST_POLL = "last_poll_at";
/** Other users of the store wait for a transaction, so it is kept short. */
const RECORDS_PER_TRANSACTION = 50;
/** Pages overlap, so that accounts reactivated in mid-poll do not shift others out of sight. */
const PAGE_OVERLAP = 10;
const SEARCH_AGAIN_AFTER = 60 * 60_000;

/** Is given every local account that a finished poll listed as erased. */
type OnErased = (userIds: string[], signal: AbortSignal) => Promise<void>;

/** Finds erasures and reactivations made on the homeserver. Synapse has no feed for them, so it reads the whole list. */
export class Poller {
  readonly #context: ErasureContext;
  readonly #admin: AdminClient;
  readonly #intake: Intake;
  readonly #onErased: OnErased | undefined;
  readonly #leases: Leases;
  readonly #loop: Loop;
  /** Erased accounts that were in neither list when last searched for. */
  #unlisted = new Set<string>();
  #searchedAt = 0;
  #lastSeenPoll: string | undefined;

  constructor(context: ErasureContext, admin: AdminClient, intake: Intake, onErased?: OnErased) {
    this.#context = context;
    this.#admin = admin;
    this.#intake = intake;
    this.#onErased = onErased;
    this.#leases = new Leases(context.store.db);
    const interval = context.config.homeserver.poll_interval;
    const retryInterval = Math.min(interval, 2000);
    this.#loop = new Loop({ name: "poll", interval, retryInterval, log: context.log, run: (stop) => this.#turn(stop) });
  }

  start(): void {
    this.#loop.start();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async poll(signal: AbortSignal): Promise<void> {
    const { erasures, registry, config } = this.#context;
    const known = await erasures.erasedOnHomeserver();
    const missing = new Set(known);
    const allErased = new Set<string>();
    for await (const accounts of this.#pages(true, signal)) {
      const found: string[] = [];
      for (const { name, erased } of accounts) {
        if (!isUserId(name) || serverOf(name) !== config.server_name || (!erased && known.size === 0)) continue;
        const hash = registry.hashOf(name);
        missing.delete(hash);
        if (erased) allErased.add(name);
        if (erased && !known.has(hash)) found.push(name);
        if (!erased && known.has(hash)) await liftIfReactivated(this.#context, name);
      }
      for (let start = 0; start < found.length; start += RECORDS_PER_TRANSACTION) {
        await this.#intake.record(found.slice(start, start + RECORDS_PER_TRANSACTION), { source: "poll" });
        await sleep(0, undefined, { signal });
      }
    }
    await registry.firstPollFinished();
    await this.#searchActiveAccounts(missing, signal);
    await this.#onErased?.([...allErased], signal);
  }

  /** Replicas take turns: one that finds a poll made since its last look has no need to make its own. */
  async #turn(stopped: AbortSignal): Promise<void> {
    const { store, metrics } = this.#context;
    const lastPoll = (await readMeta(store.db, LAST_POLL)) ?? "";
    const polledElsewhere = this.#lastSeenPoll !== undefined && lastPoll !== this.#lastSeenPoll;
    this.#lastSeenPoll = lastPoll;
    if (polledElsewhere) {
      // Nothing else here might use the token again, and see that it has been replaced.
      if (this.#admin.token.problem) await this.#admin.tokenProblem();
      return metrics.pollSucceeded();
    }
    await this.#leases.run("poll", async (lost) => {
      await this.poll(AbortSignal.any([stopped, lost]));
      this.#lastSeenPoll = String(Date.now());
      await writeMeta(store.db, LAST_POLL, this.#lastSeenPoll);
      metrics.pollSucceeded();
    });
  }

  /** The store has only the hash of an account that left the deactivated list, so its name is sought among the rest. */
  async #searchActiveAccounts(missing: Set<string>, signal: AbortSignal): Promise<void> {
    const searchedLately = Date.now() - this.#searchedAt < SEARCH_AGAIN_AFTER;
    this.#unlisted = new Set([...this.#unlisted].filter((hash) => searchedLately && missing.has(hash)));
    if (missing.size === this.#unlisted.size) return;
    for await (const accounts of this.#pages(false, signal)) {
      for (const { name } of accounts) {
        if (missing.delete(this.#context.registry.hashOf(name))) await liftIfReactivated(this.#context, name);
      }
      if (missing.size === 0) break;
    }
    this.#unlisted = missing;
    this.#searchedAt = Date.now();
  }

  async *#pages(deactivated: boolean, signal: AbortSignal): AsyncGenerator<ListedAccount[]> {
    for (let from = 0; ; ) {
      const askedAt = performance.now();
      const { accounts, more } = await this.#admin.listAccounts(deactivated, from, signal);
      const took = performance.now() - askedAt;
      yield accounts;
      if (!more) return;
      from += accounts.length > 2 * PAGE_OVERLAP ? accounts.length - PAGE_OVERLAP : accounts.length;
      // The homeserver gets as long to itself as it spent on the page.
      await sleep(took, undefined, { signal });
    }
  }
}
