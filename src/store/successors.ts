import type { Db } from "./database.js";

/**
 * How far the refounding of a room has come.
 *
 * - `founding`: only its founder is in the successor, which can still be deleted.
 * - `moving`: members, aliases and links are being moved.
 * - `inviting`: the room is replaced, and some members of other servers have yet to be invited.
 */
export type Stage = "founding" | "moving" | "inviting" | "done";

export interface SuccessorRow {
  readonly room_id: string;
  /** Null until the homeserver has said that it made the room. */
  readonly successor: string | null;
  readonly stage: Stage;
  /** What the stage could not find out again after a crash. */
  readonly sealed_notes: string | null;
}

type Tables = { successors: SuccessorRow };

/** The rooms that have been refounded. A room in which nobody may send a tombstone does not say so itself. */
export class SuccessorStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** Each replaced room's successor, by the old room's ID. These rooms no longer count as closed. */
  async replaced(): Promise<Map<string, string>> {
    const query = this.#db.selectFrom("successors").select(["room_id", "successor"]);
    const rows = await query.where("stage", "in", ["inviting", "done"]).execute();
    return new Map(rows.flatMap(({ room_id: roomId, successor }) => (successor ? [[roomId, successor]] : [])));
  }

  all(): Promise<SuccessorRow[]> {
    return this.#db.selectFrom("successors").selectAll().orderBy("room_id").execute();
  }

  get(roomId: string): Promise<SuccessorRow | undefined> {
    return this.#db.selectFrom("successors").selectAll().where("room_id", "=", roomId).executeTakeFirst();
  }

  async put(row: SuccessorRow): Promise<void> {
    const insert = this.#db.insertInto("successors").values(row);
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet(row)).execute();
  }

  async remove(roomId: string): Promise<void> {
    await this.#db.deleteFrom("successors").where("room_id", "=", roomId).execute();
  }
}
