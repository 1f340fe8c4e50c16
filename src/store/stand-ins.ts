import type { Kysely } from "kysely";
import { canonicalJson } from "../matrix/canonical-json.js";
import type { Json } from "../matrix/json.js";
import type { Recipe } from "../rewrite/stand-in.js";
import { batches } from "./batches.js";
import type { RoomTables } from "./room-tables.js";

export interface StandInRef {
  readonly standInId: string;
  readonly roomId: string;
  /** The event that it replaces. */
  readonly eventId: string;
}

class Conflict extends Error {}

/** Callers choose the IDs that are looked up, and PostgreSQL refuses a NUL even in a comparison. */
const storable = (ids: readonly string[]) => ids.filter((id) => !id.includes("\0"));

/** Pseudonyms and stand-ins. The first to be stored stands for good, whichever replica made it. */
export class StandInStore {
  constructor(private readonly db: Kysely<RoomTables>) {}

  async pseudonym(roomId: string, userHash: string, make: () => string): Promise<string> {
    const key = { room_id: roomId, user_hash: userHash };
    const stored = this.db
      .selectFrom("pseudonyms")
      .select("pseudonym")
      .where((row) => row.and(key));
    const found = await stored.executeTakeFirst();
    if (found) return found.pseudonym;
    const insert = this.db.insertInto("pseudonyms").values({ ...key, pseudonym: make() });
    await insert.onConflict((conflict) => conflict.doNothing()).execute();
    return (await stored.executeTakeFirstOrThrow()).pseudonym;
  }

  async recipes(roomId: string, viewId: string, eventIds: readonly string[]): Promise<Map<string, Recipe>> {
    const found = new Map<string, Recipe>();
    for (const ids of batches(storable(eventIds))) {
      const rows = await this.rows(this.db, roomId, viewId, ids).select(["event_id", "recipe"]).execute();
      for (const row of rows) found.set(row.event_id, JSON.parse(row.recipe) as Recipe);
    }
    return found;
  }

  /** Stores all or nothing. False if an event has another stand-in already, which the later ones should have cited. */
  async save(roomId: string, viewId: string, recipes: ReadonlyMap<string, Recipe>): Promise<boolean> {
    const rows = [...recipes].map(([eventId, recipe]) => ({
      room_id: roomId,
      view_id: viewId,
      event_id: eventId,
      stand_in_id: recipe.id,
      kind: recipe.kind,
      recipe: canonicalJson(recipe as unknown as Json),
    }));
    // On PostgreSQL, two writers that take the same rows in different orders deadlock.
    rows.sort((a, b) => (a.event_id < b.event_id ? -1 : 1));
    try {
      await this.db.transaction().execute(async (trx) => {
        for (const batch of batches(rows)) {
          const insert = trx.insertInto("stand_ins").values(batch);
          const result = await insert.onConflict((conflict) => conflict.doNothing()).executeTakeFirst();
          if (Number(result.numInsertedOrUpdatedRows) === batch.length) continue;
          const ids = batch.map((row) => row.event_id);
          const stored = await this.rows(trx, roomId, viewId, ids).select(["event_id", "recipe"]).execute();
          const ours = new Map(batch.map((row) => [row.event_id, row.recipe]));
          if (stored.some((row) => row.recipe !== ours.get(row.event_id))) throw new Conflict();
        }
      });
      return true;
    } catch (error) {
      if (error instanceof Conflict) return false;
      throw error;
    }
  }

  /** Those of `ids` that are stand-ins with an ID of their own, in any view. */
  async find(ids: readonly string[]): Promise<StandInRef[]> {
    const wanted = storable(ids);
    if (wanted.length === 0) return [];
    return this.db
      .selectFrom("stand_ins")
      .select(["stand_in_id as standInId", "room_id as roomId", "event_id as eventId"])
      .distinct()
      .where("stand_in_id", "in", wanted)
      .whereRef("stand_in_id", "!=", "event_id")
      .execute();
  }

  /** Whether any view of the room has a stand-in. */
  async anyIn(roomId: string): Promise<boolean> {
    const query = this.db.selectFrom("stand_ins").select("room_id").where("room_id", "=", roomId);
    return (await query.limit(1).execute()).length > 0;
  }

  private rows(db: Kysely<RoomTables>, roomId: string, viewId: string, eventIds: string[]) {
    return db
      .selectFrom("stand_ins")
      .where("room_id", "=", roomId)
      .where("event_id", "in", eventIds)
      .where("view_id", "=", viewId);
  }
}
