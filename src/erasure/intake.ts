import { MatrixError } from "../matrix/errors.js";
import { isUserId, serverOf } from "../matrix/ids.js";
import type { ErasureRow, ErasureSource, ErasureStore } from "../store/erasures.js";
import { forEachConcurrently } from "../util/concurrently.js";
import { Pace } from "../util/pace.js";
import type { ErasureContext } from "./context.js";
import type { Jobs } from "./jobs.js";
import { lift, liftIfReactivated } from "./lift.js";
import type { Restored, Restorer } from "./restorer.js";
import type { Upkeep } from "./rooms/upkeep.js";

export interface EraseOptions {
  readonly source: ErasureSource;
  /** Skip the grace period. */
  readonly now?: boolean;
  /** Rooms that the caller knows the user was in, which the homeserver may no longer list. */
  readonly roomIds?: readonly string[];
}

/** Long enough for the request to run its own shield steps, and short enough to pick them up soon after a crash. */
const HEAD_START = 3000;

/** Where erasures begin and are called off. */
export class Intake {
  readonly #context: ErasureContext;
  readonly #jobs: Jobs;
  readonly #upkeep: Upkeep;
  readonly #restorer: Restorer;

  constructor(context: ErasureContext, { jobs, upkeep, restorer }: { jobs: Jobs; upkeep: Upkeep; restorer: Restorer }) {
    this.#context = context;
    this.#jobs = jobs;
    this.#upkeep = upkeep;
    this.#restorer = restorer;
  }

  /**
   * Resolves once the erasures are durable, every replica enforces them and their shield steps have been tried. A step
   * that fails is retried in the background. Safe to repeat.
   */
  async erase(users: string | readonly string[], options: EraseOptions): Promise<void> {
    const userIds = typeof users === "string" ? [users] : users;
    const hashes = await this.record(userIds, options);
    if (options.source === "operator") await forEachConcurrently(userIds, 4, (id) => this.#renew(id, options));
    await forEachConcurrently(hashes, 4, (hash) => this.#jobs.shield(hash));
    this.#jobs.wake();
    // The operator waits to hear which rooms stay closed. A client or another server must not be kept that long.
    if (options.source === "operator") await this.#openRooms(hashes);
  }

  /** The durable half of `erase`, leaving every step to the background. Gives the users' hashes. */
  async record(userIds: readonly string[], options: EraseOptions): Promise<string[]> {
    const { erasures, registry } = this.#context;
    if (!userIds.every(isUserId)) throw new MatrixError(400, "M_INVALID_PARAM", "That is not a Matrix user ID");
    await erasures.change(async (store) => {
      // SQLite answers at once, so without this a batch would hold up all traffic.
      const pace = new Pace();
      for (const userId of userIds) {
        if (pace.due) await pace.rest();
        await this.#recordOne(store, userId, options);
      }
    });
    await registry.propagate();
    return userIds.map((userId) => registry.hashOf(userId));
  }

  /**
   * Calls off the irreversible steps and lifts the shield. While the homeserver itself has the account as erased, the
   * shield stays: only reactivating the account says that the user is back. Otherwise the user gets back what Lethe took
   * from them, and repeating the call goes on with that.
   */
  async cancel(userId: string): Promise<Restored | undefined> {
    const { erasures, registry, audit, adminClient, config } = this.#context;
    const hash = registry.hashOf(userId);
    if (!(await erasures.get(hash))) throw new MatrixError(404, "M_NOT_FOUND", "That user has not been erased");
    const local = serverOf(userId) === config.server_name;
    // The irreversible steps must be stoppable while the homeserver is down; the next poll corrects a wrong guess.
    const account = local ? await adminClient?.account(userId).catch(() => undefined) : undefined;
    await erasures.change(async (store) => {
      const row = await store.get(hash);
      if (!row || row.state === "lifted") return;
      if (row.state !== "grace" && row.state !== "shielded") {
        throw new MatrixError(409, "M_BAD_STATE", "It is too late to cancel: the irreversible steps have begun");
      }
      const stillErased = account?.erased ?? (adminClient !== undefined && row.erased_on_homeserver === 1);
      if (!stillErased) return lift(this.#context, store, hash, "cancelled");
      if (row.state === "shielded") {
        throw new MatrixError(
          409,
          "M_BAD_STATE",
          "The homeserver has erased this account. Reactivate it there instead",
        );
      }
      await store.update(hash, { state: "shielded", due_at: null, erased_on_homeserver: 1, next_run_at: Date.now() });
      await audit.append({ type: "cancel", user: hash, reason: "cancelled" }, store.db);
    });
    await registry.propagate();
    return (await erasures.get(hash))?.state === "lifted" ? this.#restorer.restore(userId) : undefined;
  }

  async #openRooms(hashes: readonly string[]): Promise<void> {
    const { config, roomStore, tasks, log } = this.#context;
    if (config.unpin !== "auto" || config.mode === "observe") return;
    const roomIds = new Set<string>();
    for (const hash of hashes) for (const roomId of await roomStore.roomsOf(hash)) roomIds.add(roomId);
    await tasks
      .run("Opening rooms", roomIds.size, (advance) => this.#upkeep.tend([...roomIds], undefined, advance))
      .catch((err) => log.warn({ err }, "Some rooms will be opened in the background"));
  }

  /** A reactivation that no poll has noticed yet ends the earlier erasure, and must not take this request with it. */
  async #renew(userId: string, options: EraseOptions): Promise<void> {
    const { erasures, registry } = this.#context;
    // A homeserver that is down must not fail a request that is already enforced.
    await liftIfReactivated(this.#context, userId).catch(() => {});
    if ((await erasures.get(registry.hashOf(userId)))?.state === "lifted") await this.record([userId], options);
  }

  async #recordOne(store: ErasureStore, userId: string, { source, now, roomIds = [] }: EraseOptions): Promise<void> {
    const { config, registry, audit } = this.#context;
    const hash = registry.hashOf(userId);
    const time = Date.now();
    const local = serverOf(userId) === config.server_name;
    const carriedThrough = local && (source !== "poll" || config.homeserver.complete_polled_erasures);
    const row = await store.get(hash);
    // An erasure that is only observed keeps its wait as a distance from the first request, until enforcing begins.
    const start = row?.cut_off === null && row.state !== "lifted" ? row.requested_at : time;
    const dueAt = carriedThrough ? start + (now ? 0 : config.grace_period) : null;
    const erasedOnHomeserver = source === "poll" || source === "client";
    const work = {
      sealed_id: this.#context.store.secrets.seal(userId),
      next_run_at: source === "poll" ? time : time + HEAD_START,
    };
    await store.addRooms(hash, roomIds);

    if (!row || row.state === "lifted") {
      await store.put({
        ...work,
        user_hash: hash,
        source,
        state: dueAt === null ? "shielded" : "grace",
        requested_at: time,
        cut_off: config.mode === "enforce" ? time : null,
        due_at: dueAt,
        finished_at: null,
        erased_on_homeserver: erasedOnHomeserver ? 1 : 0,
        revision: await store.nextRevision(),
      });
      await audit.append({ type: "erasure", user: hash, source }, store.db);
      return;
    }

    if (erasedOnHomeserver) await store.update(hash, { erased_on_homeserver: 1 });
    // The homeserver only confirms what is known. It must not, for one, undo a cancellation.
    if (source === "poll" || row.state === "complete") return;
    const schedule = rescheduled(row, dueAt, this.#context.adminClient !== undefined);
    if (row.state === "manual" && !schedule) return;
    if (row.state === "manual") await store.clearManualSteps(hash);
    // Settling is what spares a name that has no account, so its finding is made again before anything is planned.
    const settle = schedule && (await store.steps(hash)).get("settle");
    if (settle?.state === "skipped") await store.putStep({ ...settle, state: "waiting", detail: null });
    await store.update(hash, { ...work, ...schedule });
    if (schedule) await audit.append({ type: "step", user: hash, step: "schedule", outcome: "done" }, store.db);
  }
}

/** A repeated request may bring the irreversible steps forward, and never puts them off. */
function rescheduled(row: ErasureRow, dueAt: number | null, hasAdminApi: boolean): Partial<ErasureRow> | undefined {
  if (dueAt === null || row.state === "running") return undefined;
  if (row.state === "manual") return hasAdminApi ? { state: "running", finished_at: null } : undefined;
  return row.due_at === null || dueAt < row.due_at ? { state: "grace", due_at: dueAt } : undefined;
}
