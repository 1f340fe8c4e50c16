import type { Insertable, Kysely, Selectable, Updateable } from "kysely";
import { asDb, type Db } from "./database.js";

/** Who asked: the operator, the user through their client, the homeserver's own records, or the user's own server. */
export type ErasureSource = "operator" | "client" | "poll" | "notice";

/**
 * `shielded`: hidden from strangers, and nothing more is planned. `grace`: the irreversible steps wait for `due_at`.
 * `running`: they have begun. `manual`: Lethe did what it could, and steps are left for the operator.
 */
export const ERASURE_STATES = ["shielded", "grace", "running", "manual", "complete", "lifted"] as const;
export type ErasureState = (typeof ERASURE_STATES)[number];

export type StepState = "done" | "skipped" | "manual" | "waiting" | "failed";

type Tables = {
  erasure_revision: { id: number; revision: number };
  erasures: {
    user_hash: string;
    /** The user's ID, encrypted. Null once no step needs it. */
    sealed_id: string | null;
    source: ErasureSource;
    state: ErasureState;
    requested_at: number;
    /** Null while the erasure has only been observed. */
    cut_off: number | null;
    due_at: number | null;
    finished_at: number | null;
    next_run_at: number | null;
    erased_on_homeserver: 0 | 1;
    /** Rises with each change that replicas must enforce. */
    revision: number;
  };
  erasure_steps: {
    user_hash: string;
    step: string;
    state: StepState;
    detail: string | null;
    attempts: number;
    updated_at: number;
  };
  erasure_rooms: { user_hash: string; room_id: string; purged: 0 | 1 };
};

export type ErasureRow = Selectable<Tables["erasures"]>;
export type StepRow = Selectable<Tables["erasure_steps"]>;

export class ErasureStore {
  readonly #db: Kysely<Tables>;

  constructor(readonly db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /**
   * The only way to write an erasure. Writers queue for the revision's row, so what one reads stays true until it
   * commits, and a replica that has read a revision has missed none before it.
   */
  change<T>(work: (store: ErasureStore) => Promise<T>): Promise<T> {
    return this.#db.transaction().execute(async (trx) => {
      await trx.updateTable("erasure_revision").set({ id: 1 }).execute();
      return work(new ErasureStore(asDb<Tables>(trx)));
    });
  }

  /** For a row whose change replicas must enforce. Call it inside `change`. */
  async nextRevision(): Promise<number> {
    const update = this.#db.updateTable("erasure_revision").set((row) => ({ revision: row("revision", "+", 1) }));
    return (await update.returning("revision").executeTakeFirstOrThrow()).revision;
  }

  async revision(): Promise<number> {
    return (await this.#db.selectFrom("erasure_revision").select("revision").executeTakeFirstOrThrow()).revision;
  }

  changedSince(revision: number): Promise<Pick<ErasureRow, "user_hash" | "state" | "cut_off" | "requested_at">[]> {
    const query = this.#db.selectFrom("erasures").select(["user_hash", "state", "cut_off", "requested_at"]);
    return query.where("revision", ">", revision).execute();
  }

  get(hash: string): Promise<ErasureRow | undefined> {
    return this.#db.selectFrom("erasures").selectAll().where("user_hash", "=", hash).executeTakeFirst();
  }

  /** Starts an erasure afresh, with no steps done. A reactivated user may have joined a purged room again. */
  async put(row: Insertable<Tables["erasures"]>): Promise<void> {
    await this.#db.updateTable("erasure_rooms").set({ purged: 0 }).where("user_hash", "=", row.user_hash).execute();
    await this.#db.deleteFrom("erasure_steps").where("user_hash", "=", row.user_hash).execute();
    const insert = this.#db.insertInto("erasures").values(row);
    await insert.onConflict((conflict) => conflict.column("user_hash").doUpdateSet(row)).execute();
  }

  async update(hash: string, changes: Updateable<Tables["erasures"]>): Promise<void> {
    await this.#db.updateTable("erasures").set(changes).where("user_hash", "=", hash).execute();
  }

  /** Leaves alone an erasure that has been lifted or finished meanwhile. */
  async postpone(hash: string, until: number): Promise<void> {
    const update = this.#db.updateTable("erasures").set({ next_run_at: until });
    await update.where("user_hash", "=", hash).where("next_run_at", "is not", null).execute();
  }

  /** Erasures that were only observed get their cut-off now, and their whole grace period from now. */
  async beginEnforcing(now: number): Promise<void> {
    const revision = await this.nextRevision();
    await this.#db
      .updateTable("erasures")
      .set((row) => ({
        cut_off: now,
        due_at: row(row("due_at", "-", row.ref("requested_at")), "+", now),
        next_run_at: now,
        revision,
      }))
      .where("cut_off", "is", null)
      .where("state", "!=", "lifted")
      .execute();
  }

  /** Brings forward the waiting erasures that have never tried this step. */
  async wakeThoseWithout(step: string, now: number): Promise<void> {
    const tried = this.#db.selectFrom("erasure_steps").select("user_hash").where("step", "=", step);
    const waiting = this.#db.updateTable("erasures").set({ next_run_at: now }).where("next_run_at", ">", now);
    await waiting.where("user_hash", "not in", tried).execute();
  }

  async hasObserved(): Promise<boolean> {
    const query = this.#db.selectFrom("erasures").select("state").where("cut_off", "is", null);
    return (await query.where("state", "!=", "lifted").limit(1).executeTakeFirst()) !== undefined;
  }

  /** Requested erasures come before the backlog of a first poll. */
  async dueHashes(now: number, limit: number): Promise<string[]> {
    const rows = await this.#db
      .selectFrom("erasures")
      .select("user_hash")
      .where("next_run_at", "<=", now)
      .orderBy((row) => row("source", "=", "poll"))
      .orderBy("next_run_at")
      .limit(limit)
      .execute();
    return rows.map((row) => row.user_hash);
  }

  /** Erasures in force whose account the homeserver is known to have erased. */
  async erasedOnHomeserver(): Promise<Set<string>> {
    const query = this.#db.selectFrom("erasures").select("user_hash").where("erased_on_homeserver", "=", 1);
    return new Set((await query.where("state", "!=", "lifted").execute()).map((row) => row.user_hash));
  }

  /** Erasures that still hold their ID or have steps left for the operator, newest first. */
  unfinished(limit: number): Promise<ErasureRow[]> {
    return this.#db
      .selectFrom("erasures")
      .selectAll()
      .where((row) => row.or([row("sealed_id", "is not", null), row("state", "=", "manual")]))
      .orderBy("requested_at", "desc")
      .orderBy("user_hash")
      .limit(limit)
      .execute();
  }

  async countByState(): Promise<Record<ErasureState, number>> {
    const rows = await this.#db
      .selectFrom("erasures")
      .select((row) => ["state", row.fn.countAll<number>().as("count")])
      .groupBy("state")
      .execute();
    const counts = ERASURE_STATES.map((state) => [state, rows.find((row) => row.state === state)?.count ?? 0]);
    return Object.fromEntries(counts);
  }

  /** The earliest request, and the earliest end of a grace period, among erasures in `grace` or `running`. */
  oldestUnfinished(): Promise<{ requestedAt: number | null; dueAt: number | null }> {
    return this.#db
      .selectFrom("erasures")
      .select((row) => [row.fn.min("requested_at").as("requestedAt"), row.fn.min("due_at").as("dueAt")])
      .where("state", "in", ["grace", "running"])
      .executeTakeFirstOrThrow();
  }

  async steps(hash: string): Promise<Map<string, StepRow>> {
    const rows = await this.#db.selectFrom("erasure_steps").selectAll().where("user_hash", "=", hash).execute();
    return new Map(rows.map((row) => [row.step, row]));
  }

  async putStep(row: StepRow): Promise<void> {
    const insert = this.#db.insertInto("erasure_steps").values(row);
    await insert.onConflict((conflict) => conflict.columns(["user_hash", "step"]).doUpdateSet(row)).execute();
  }

  async clearManualSteps(hash: string): Promise<void> {
    await this.#db.deleteFrom("erasure_steps").where("user_hash", "=", hash).where("state", "=", "manual").execute();
  }

  /** The rooms that the user is known to have been in. They outlast the homeserver's own list. */
  rooms(hash: string): Promise<{ room_id: string; purged: 0 | 1 }[]> {
    const query = this.#db.selectFrom("erasure_rooms").select(["room_id", "purged"]);
    return query.where("user_hash", "=", hash).orderBy("room_id").execute();
  }

  async addRooms(hash: string, roomIds: readonly string[]): Promise<void> {
    for (let start = 0; start < roomIds.length; start += 1000) {
      const rows = roomIds
        .slice(start, start + 1000)
        .map((id) => ({ user_hash: hash, room_id: id, purged: 0 as const }));
      const insert = this.#db.insertInto("erasure_rooms").values(rows);
      await insert.onConflict((conflict) => conflict.doNothing()).execute();
    }
  }

  async markPurged(hash: string, roomId: string): Promise<void> {
    const update = this.#db.updateTable("erasure_rooms").set({ purged: 1 });
    await update.where("user_hash", "=", hash).where("room_id", "=", roomId).execute();
  }
}
