import type { Db } from "./database.js";
import type { RoomTables } from "./room-tables.js";

/** Whether any view of the room has a stand-in. */
export async function hasStandIns(db: Db, roomId: string): Promise<boolean> {
  const query = db.withTables<RoomTables>().selectFrom("stand_ins").select("room_id").where("room_id", "=", roomId);
  return (await query.limit(1).execute()).length > 0;
}
