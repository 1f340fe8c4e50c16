import { batches } from "./batches.js";
import type { Db } from "./database.js";

/**
 * Only a `room` is expected to take new servers. A `replaced` one has a successor, and an `abandoned` one has no local
 * member who is not erased.
 */
export const ROOM_KINDS = ["room", "direct", "replaced", "abandoned", "unknown_version"] as const;
export type RoomKind = (typeof ROOM_KINDS)[number];

/** What reports say of a room without reading it. A plain room of which no more is known has no note. */
export interface RoomNote {
  readonly room_id: string;
  readonly kind: RoomKind;
  /** Stands for the erasures and pins that `obstacle` was found under. Null if it was never looked for. */
  readonly basis: string | null;
  /** JSON: why `lethe unpin` would not open the room. Null if it would. */
  readonly obstacle: string | null;
}

/** When a room is to be looked at again, and what has been done for it. */
export interface UpkeepRow {
  readonly room_id: string;
  /** Stands for the erasures and pins at the last look. */
  readonly basis: string;
  /** When the operator last had it opened. */
  readonly asked_at: number | null;
  /** How often it has been opened since its newest erasure. */
  readonly repairs: number;
  readonly repaired_at: number | null;
  /** Looks in a row that left work undone. */
  readonly setbacks: number;
  /** Null if only a change of `basis` calls for another look. */
  readonly next_at: number | null;
}

type Tables = { room_notes: RoomNote; room_upkeep: UpkeepRow };

const byRoom = <Row extends { room_id: string }>(rows: Row[]) => new Map(rows.map((row) => [row.room_id, row]));

export class UpkeepStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  async notes(): Promise<Map<string, RoomNote>> {
    return byRoom(await this.#db.selectFrom("room_notes").selectAll().execute());
  }

  async setKinds(kinds: readonly Pick<RoomNote, "room_id" | "kind">[]): Promise<void> {
    for (const rows of batches(kinds)) {
      await this.#db
        .insertInto("room_notes")
        .values(rows.map((row) => ({ ...row, basis: null, obstacle: null })))
        .onConflict((conflict) => conflict.column("room_id").doUpdateSet((row) => ({ kind: row.ref("excluded.kind") })))
        .execute();
    }
  }

  async setObstacle(roomId: string, basis: string, obstacle: string | null): Promise<void> {
    const insert = this.#db.insertInto("room_notes").values({ room_id: roomId, kind: "room", basis, obstacle });
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet({ basis, obstacle })).execute();
  }

  async rows(): Promise<Map<string, UpkeepRow>> {
    return byRoom(await this.#db.selectFrom("room_upkeep").selectAll().execute());
  }

  row(roomId: string): Promise<UpkeepRow | undefined> {
    return this.#db.selectFrom("room_upkeep").selectAll().where("room_id", "=", roomId).executeTakeFirst();
  }

  async put(row: UpkeepRow): Promise<void> {
    const insert = this.#db.insertInto("room_upkeep").values(row);
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet(row)).execute();
  }

  async hasDue(now: number): Promise<boolean> {
    const due = this.#db.selectFrom("room_upkeep").select("room_id").where("next_at", "<=", now);
    return (await due.limit(1).executeTakeFirst()) !== undefined;
  }

  async forgetRoom(roomId: string): Promise<void> {
    await this.#db.deleteFrom("room_notes").where("room_id", "=", roomId).execute();
    await this.#db.deleteFrom("room_upkeep").where("room_id", "=", roomId).execute();
  }
}
