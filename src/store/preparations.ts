import type { Kysely } from "kysely";
import type { RoomTables } from "./room-tables.js";

export interface Preparation {
  readonly roomId: string;
  readonly askedAt: number;
}

/** Rooms whose stand-ins are made before any stranger asks for them. */
export class PreparationStore {
  constructor(private readonly db: Kysely<RoomTables>) {}

  async ask(roomId: string): Promise<void> {
    const earlier = this.db.selectFrom("stand_ins").select("room_id").where("room_id", "=", roomId).limit(1);
    const served = (await earlier.executeTakeFirst()) ? 1 : 0;
    const asked = { asked_at: Date.now() };
    const insert = this.db.insertInto("preparations").values({ room_id: roomId, served, ...asked });
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet(asked)).execute();
  }

  /** Oldest first. */
  async due(limit: number): Promise<Preparation[]> {
    const query = this.db.selectFrom("preparations").selectAll().where("asked_at", "is not", null);
    const rows = await query.orderBy("asked_at").limit(limit).execute();
    return rows.map((row) => ({ roomId: row.room_id, askedAt: row.asked_at ?? 0 }));
  }

  /** A room that was asked for again meanwhile stays due. */
  async finish({ roomId, askedAt }: Preparation): Promise<void> {
    const update = this.db.updateTable("preparations").set({ asked_at: null });
    await update.where("room_id", "=", roomId).where("asked_at", "=", askedAt).execute();
  }

  /** Until then nobody holds the room's stand-ins, so they need no second redactions. */
  async markServed(roomId: string): Promise<void> {
    const insert = this.db.insertInto("preparations").values({ room_id: roomId, asked_at: null, served: 1 });
    await insert
      .onConflict((conflict) =>
        conflict.column("room_id").doUpdateSet({ served: 1 }).where("preparations.served", "=", 0),
      )
      .execute();
  }
}
