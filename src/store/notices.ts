import type { Selectable, Updateable } from "kysely";
import { batches } from "./batches.js";
import type { Db } from "./database.js";
import type { RoomTables } from "./room-tables.js";

export const NOTICE_STATES = ["pending", "acknowledged", "unsupported", "given_up"] as const;
export type NoticeState = (typeof NOTICE_STATES)[number];

type Tables = Pick<RoomTables, "seen_joins"> & {
  notices: {
    user_hash: string;
    /** A server's name, or `appservice/` and a configured name. */
    recipient: string;
    /** Tells a renewed erasure's notice from the one before. */
    cut_off: number;
    /** The user's ID, encrypted. Null once the notice is no longer pending. */
    sealed_id: string | null;
    state: NoticeState;
    attempts: number;
    /** Why the last attempt failed. */
    problem: string | null;
    queued_at: number;
    updated_at: number;
    next_attempt_at: number | null;
  };
};

export type Notice = Selectable<Tables["notices"]>;
type NoticeKey = Pick<Notice, "user_hash" | "recipient" | "cut_off">;

export class NoticeStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** Leaves alone those that are queued already for this cut-off. */
  async enqueue(userHash: string, cutOff: number, sealedId: string, recipients: readonly string[]): Promise<void> {
    const now = Date.now();
    const times = { cut_off: cutOff, queued_at: now, updated_at: now, next_attempt_at: now };
    const fresh = { ...times, sealed_id: sealedId, state: "pending", attempts: 0, problem: null } as const;
    for (const batch of batches(recipients)) {
      await this.#db
        .insertInto("notices")
        .values(batch.map((recipient) => ({ ...fresh, user_hash: userHash, recipient })))
        .onConflict((conflict) =>
          conflict.columns(["user_hash", "recipient"]).doUpdateSet(fresh).where("notices.cut_off", "<", cutOff),
        )
        .execute();
    }
  }

  /** Those that have waited longest first. */
  async dueRecipients(now: number, limit: number): Promise<string[]> {
    const due = this.#db.selectFrom("notices").select("recipient").where("next_attempt_at", "<=", now);
    const query = due.groupBy("recipient").orderBy((row) => row.fn.min("next_attempt_at"));
    return (await query.limit(limit).execute()).map(({ recipient }) => recipient);
  }

  dueFor(recipient: string, now: number, limit: number): Promise<Notice[]> {
    const due = this.#db.selectFrom("notices").selectAll().where("next_attempt_at", "<=", now);
    return due.where("recipient", "=", recipient).orderBy("next_attempt_at").limit(limit).execute();
  }

  /** False if the notice is no longer pending. */
  async update(key: NoticeKey, changes: Updateable<Tables["notices"]>): Promise<boolean> {
    const update = this.#db.updateTable("notices").set({ ...changes, updated_at: Date.now() });
    return (await update.where((row) => row.and(pending(key))).executeTakeFirst()).numUpdatedRows > 0;
  }

  async withdraw(key: NoticeKey): Promise<void> {
    const notices = this.#db.deleteFrom("notices");
    await notices.where((row) => row.and(pending(key))).execute();
  }

  async makeAllDue(): Promise<void> {
    const now = Date.now();
    await this.#db.updateTable("notices").set({ next_attempt_at: now }).where("next_attempt_at", ">", now).execute();
  }

  of(userHash: string): Promise<Notice[]> {
    return this.#db.selectFrom("notices").selectAll().where("user_hash", "=", userHash).orderBy("recipient").execute();
  }

  async countByState(): Promise<Map<NoticeState, number>> {
    const query = this.#db.selectFrom("notices").select((row) => ["state", row.fn.countAll<number>().as("count")]);
    return new Map((await query.groupBy("state").execute()).map(({ state, count }) => [state, count]));
  }

  /** The rooms that another server has joined through Lethe. */
  async sharedRooms(): Promise<string[]> {
    return (await this.#db.selectFrom("seen_joins").select("room_id").distinct().execute()).map((row) => row.room_id);
  }
}

function pending({ user_hash, recipient, cut_off }: NoticeKey) {
  return { user_hash, recipient, cut_off, state: "pending" as const };
}
