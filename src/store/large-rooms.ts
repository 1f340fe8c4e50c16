import type { Kysely } from "kysely";
import type { RoomTables } from "./room-tables.js";

/** A room that could not be read for this long has been left. */
const KEPT_MS = 30 * 86_400_000;

/** Rooms whose state takes long to read, with the number of its events. */
export class LargeRoomStore {
  constructor(private readonly db: Kysely<RoomTables>) {}

  async note(roomId: string, size: number): Promise<void> {
    const reading = { size, read_at: Date.now() };
    const insert = this.db.insertInto("large_rooms").values({ room_id: roomId, ...reading });
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet(reading)).execute();
  }

  /** Largest first. */
  async list(): Promise<{ roomId: string; size: number }[]> {
    await this.db
      .deleteFrom("large_rooms")
      .where("read_at", "<", Date.now() - KEPT_MS)
      .execute();
    return this.db.selectFrom("large_rooms").select(["room_id as roomId", "size"]).orderBy("size", "desc").execute();
  }
}
