import { type Selectable, sql } from "kysely";
import type { Recipe } from "../rewrite/stand-in.js";
import { batches } from "./batches.js";
import type { Db } from "./database.js";
import type { RoomTables } from "./room-tables.js";

type Tables = Pick<RoomTables, "stand_ins" | "preparations"> & {
  followed_rooms: { room_id: string; heads: string; depth: number; since: number };
  second_redactions: {
    room_id: string;
    stand_in_id: string;
    /** The real event, and the redaction of it. */
    event_id: string;
    redaction_id: string;
    sent_id: string | null;
    attempts: number;
    /** Null once the second redaction has been seen in the room, or given up. */
    next_attempt_at: number | null;
  };
};

export type Owed = Selectable<Tables["second_redactions"]>;

/** How far a room has been read for redactions. */
export interface Position {
  /** Empty until the first reading. */
  readonly heads: readonly string[];
  /** That of the lowest head. */
  readonly depth: number;
  /** The room had no stand-in to redact before this time. */
  readonly since: number;
}

/** Spelt out, with no parameter, so that both engines see that their partial index fits. */
const HAS_CONTENT_AND_OWN_ID = sql<boolean>`kind = 'bridged' and stand_in_id != event_id`;

export class RedactionStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** The rooms with stand-ins that a redaction would miss. Starts following new ones, and forgets purged ones. */
  async followedRooms(since: number): Promise<Map<string, Position>> {
    const listing = this.#db.selectFrom("stand_ins").select("room_id").distinct().where(HAS_CONTENT_AND_OWN_ID);
    const unserved = this.#db.selectFrom("preparations").select("room_id").where("served", "=", 0);
    const wanted = new Set((await listing.where("room_id", "not in", unserved).execute()).map((row) => row.room_id));
    const positions = new Map<string, Position>();
    for (const row of await this.#db.selectFrom("followed_rooms").selectAll().execute()) {
      if (wanted.has(row.room_id)) positions.set(row.room_id, { ...row, heads: JSON.parse(row.heads) as string[] });
      else await this.#forget(row.room_id);
    }
    for (const roomId of [...wanted].filter((id) => !positions.has(id))) {
      const start = { heads: [], depth: 0, since };
      await this.advance(roomId, start);
      positions.set(roomId, start);
    }
    return positions;
  }

  async advance(roomId: string, { heads, depth, since }: Position): Promise<void> {
    const row = { heads: JSON.stringify(heads), depth: Math.min(depth, Number.MAX_SAFE_INTEGER), since };
    const insert = this.#db.insertInto("followed_rooms").values({ room_id: roomId, ...row });
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet(row)).execute();
  }

  /** These events' stand-ins, in every view, that no second redaction is on record for. */
  async standInsOf(roomId: string, eventIds: readonly string[]): Promise<{ eventId: string; recipe: Recipe }[]> {
    const recorded = this.#db.selectFrom("second_redactions").select("stand_in_id").where("room_id", "=", roomId);
    const found = [];
    // Whoever redacts chooses the ID, and PostgreSQL refuses a NUL even in a comparison.
    for (const ids of batches(eventIds.filter((id) => !id.includes("\0")))) {
      const rows = await this.#db
        .selectFrom("stand_ins")
        .select(["event_id", "recipe"])
        .where("room_id", "=", roomId)
        .where("event_id", "in", ids)
        .where(HAS_CONTENT_AND_OWN_ID)
        .where("stand_in_id", "not in", recorded)
        .execute();
      found.push(...rows.map((row) => ({ eventId: row.event_id, recipe: JSON.parse(row.recipe) as Recipe })));
    }
    return found;
  }

  async owe(owed: Pick<Owed, "room_id" | "stand_in_id" | "event_id" | "redaction_id">): Promise<void> {
    const row = { ...owed, sent_id: null, attempts: 0, next_attempt_at: 0 };
    const insert = this.#db.insertInto("second_redactions").values(row);
    await insert.onConflict((conflict) => conflict.doNothing()).execute();
  }

  due(roomId: string, now: number, limit: number): Promise<Owed[]> {
    const query = this.#db.selectFrom("second_redactions").selectAll().where("room_id", "=", roomId);
    return query.where("next_attempt_at", "<=", now).limit(limit).execute();
  }

  async attempted(owed: Owed, sentId: string | null, nextAttemptAt: number | null): Promise<void> {
    await this.#db
      .updateTable("second_redactions")
      .set({ sent_id: sentId ?? owed.sent_id, attempts: owed.attempts + 1, next_attempt_at: nextAttemptAt })
      .where("room_id", "=", owed.room_id)
      .where("stand_in_id", "=", owed.stand_in_id)
      .execute();
  }

  async sentIn(roomId: string): Promise<string[]> {
    const query = this.#db.selectFrom("second_redactions").select("sent_id").where("room_id", "=", roomId);
    return (await query.execute()).flatMap((row) => row.sent_id ?? []);
  }

  /** For redactions that were found in the room's graph. */
  async confirm(roomId: string, redactionIds: readonly string[]): Promise<void> {
    const update = this.#db.updateTable("second_redactions").set({ next_attempt_at: null });
    for (const ids of batches(redactionIds)) {
      await update.where("room_id", "=", roomId).where("sent_id", "in", ids).execute();
    }
  }

  async #forget(roomId: string): Promise<void> {
    for (const table of ["second_redactions", "followed_rooms"] as const) {
      await this.#db.deleteFrom(table).where("room_id", "=", roomId).execute();
    }
  }
}
