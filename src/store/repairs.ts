import { batches } from "./batches.js";
import type { Db } from "./database.js";

/** What an erased user had in a room before it was re-rooted, so that cancelling the erasure can give it back. */
export interface Departure {
  readonly user_hash: string;
  readonly room_id: string;
  /** Null if they had none. */
  readonly membership: string | null;
  /** Their entry in the power levels, or null. */
  readonly power_level: number | null;
  /** The member who was handed their power, if anyone was. */
  readonly heir_hash: string | null;
  /** That member's entry in the power levels before, or null. */
  readonly heir_level: number | null;
}

/** Another server's member who is removed from a room only to be invited again. */
export interface OwedInvitation {
  readonly room_id: string;
  readonly invitee_hash: string;
  readonly sealed_invitee: string;
}

type Tables = { departures: Departure; owed_invitations: OwedInvitation };

export class RepairStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** The first record stands: a run that resumes after a crash finds the user with less than they had. */
  async recordDeparture(departure: Departure): Promise<void> {
    const insert = this.#db.insertInto("departures").values(departure);
    await insert.onConflict((conflict) => conflict.doNothing()).execute();
  }

  departuresOf(userHash: string): Promise<Departure[]> {
    return this.#db.selectFrom("departures").selectAll().where("user_hash", "=", userHash).orderBy("room_id").execute();
  }

  /** In one room, or in all. */
  async forgetDepartures(userHash: string, roomId?: string): Promise<void> {
    const all = this.#db.deleteFrom("departures").where("user_hash", "=", userHash);
    await (roomId === undefined ? all : all.where("room_id", "=", roomId)).execute();
  }

  async oweInvitations(invitations: readonly OwedInvitation[]): Promise<void> {
    for (const rows of batches(invitations)) {
      const insert = this.#db.insertInto("owed_invitations").values(rows);
      await insert.onConflict((conflict) => conflict.doNothing()).execute();
    }
  }

  owedInvitations(roomId: string): Promise<OwedInvitation[]> {
    return this.#db.selectFrom("owed_invitations").selectAll().where("room_id", "=", roomId).execute();
  }

  async roomsOwingInvitations(): Promise<string[]> {
    const rows = await this.#db.selectFrom("owed_invitations").select("room_id").distinct().execute();
    return rows.map((row) => row.room_id);
  }

  async forgetInvitation({ room_id: roomId, invitee_hash: hash }: OwedInvitation): Promise<void> {
    const inRoom = this.#db.deleteFrom("owed_invitations").where("room_id", "=", roomId);
    await inRoom.where("invitee_hash", "=", hash).execute();
  }
}
