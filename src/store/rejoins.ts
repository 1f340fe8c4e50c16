import type { Db } from "./database.js";

/** A room that a user was joined to after the homeserver had erased them, as bridges do. */
export interface Rejoin {
  readonly user_hash: string;
  readonly room_id: string;
  readonly times: number;
  /** 1 until the latest of them has ended. */
  readonly standing: 0 | 1;
  readonly ended_at: number | null;
}

export class RejoinStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<{ rejoins: Rejoin }>();
  }

  of(userHash: string): Promise<Rejoin[]> {
    return this.#db.selectFrom("rejoins").selectAll().where("user_hash", "=", userHash).orderBy("room_id").execute();
  }

  get(userHash: string, roomId: string): Promise<Rejoin | undefined> {
    const ofUser = this.#db.selectFrom("rejoins").selectAll().where("user_hash", "=", userHash);
    return ofUser.where("room_id", "=", roomId).executeTakeFirst();
  }

  async put(rejoin: Rejoin): Promise<void> {
    const insert = this.#db.insertInto("rejoins").values(rejoin);
    await insert.onConflict((conflict) => conflict.columns(["user_hash", "room_id"]).doUpdateSet(rejoin)).execute();
  }

  async endAllBut(roomId: string, stillJoined: readonly string[]): Promise<void> {
    const inRoom = this.#db.selectFrom("rejoins").selectAll().where("room_id", "=", roomId);
    for (const rejoin of await inRoom.where("standing", "=", 1).execute()) {
      if (!stillJoined.includes(rejoin.user_hash)) await this.put({ ...rejoin, standing: 0 });
    }
  }

  async forget(userHash: string): Promise<void> {
    await this.#db.deleteFrom("rejoins").where("user_hash", "=", userHash).execute();
  }

  /** Every such join so far, and those of them that Lethe has yet to end. */
  async count(): Promise<Map<"noticed" | "standing", number>> {
    const rows = await this.#db.selectFrom("rejoins").select(["times", "standing"]).execute();
    const sum = (column: "times" | "standing") => rows.reduce((total, row) => total + row[column], 0);
    return new Map([
      ["noticed", sum("times")],
      ["standing", sum("standing")],
    ]);
  }

  /** How many users have been joined again, over all rooms. */
  async countUsers(): Promise<number> {
    const query = this.#db
      .selectFrom("rejoins")
      .select((row) => row.fn.count<number>("user_hash").distinct().as("users"));
    return (await query.executeTakeFirstOrThrow()).users;
  }
}
