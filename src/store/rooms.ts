import type { Kysely } from "kysely";
import type { PinPolicy } from "../config/sections/general.js";
import type { PinReason } from "../rewrite/pins.js";
import type { Given } from "../rewrite/view-choice.js";
import { batches } from "./batches.js";
import type { Db } from "./database.js";
import { LargeRoomStore } from "./large-rooms.js";
import { PreparationStore } from "./preparations.js";
import type { Exposure, RoomTables } from "./room-tables.js";
import { StandInStore } from "./stand-ins.js";

/** What is told of a user in a room once their ID is not at hand. */
export interface Traits {
  /** The user is another server's. */
  readonly remote: boolean;
  /** The room named them only after their erasure. */
  readonly latecomer: boolean;
}

/** Who was acquainted with a user in a room, as settled at that cut-off. */
export interface Audience extends Traits {
  readonly cutOff: number;
  readonly acquainted: ReadonlySet<string>;
  readonly pins: readonly PinReason[];
}

export interface AffectedRoom {
  readonly roomId: string;
  readonly users: ({ userHash: string; pins: PinReason[] } & Traits)[];
  readonly stranded: number;
  readonly exposures: number;
  readonly policy: PinPolicy | null;
}

const readPins = (text: string) => (text === "" ? [] : (text.split(",") as PinReason[]));
const readTraits = (row: RoomTables["room_users"]) => ({ remote: row.remote === 1, latecomer: row.latecomer === 1 });

/** What is known of rooms that erased users were in. Users appear by keyed hash only. */
export class RoomStore {
  readonly standIns: StandInStore;
  readonly largeRooms: LargeRoomStore;
  readonly preparations: PreparationStore;
  private readonly db: Kysely<RoomTables>;

  constructor(db: Db) {
    this.db = db.withTables<RoomTables>();
    this.standIns = new StandInStore(this.db);
    this.largeRooms = new LargeRoomStore(this.db);
    this.preparations = new PreparationStore(this.db);
  }

  async audiences(roomId: string): Promise<Map<string, Audience>> {
    // In this order, a row of the first query always has its servers in the second.
    const users = await this.db.selectFrom("room_users").selectAll().where("room_id", "=", roomId).execute();
    const servers = await this.db.selectFrom("acquaintances").selectAll().where("room_id", "=", roomId).execute();
    const audiences = new Map(
      users.map((row) => [
        row.user_hash,
        { cutOff: row.cut_off, pins: readPins(row.pins), ...readTraits(row), acquainted: new Set<string>() },
      ]),
    );
    for (const row of servers) audiences.get(row.user_hash)?.acquainted.add(row.server);
    return audiences;
  }

  /** The first to settle a cut-off decides it. A later erasure of the same user adds to who is acquainted. */
  async settle(roomId: string, userHash: string, cutOff: number, servers: readonly string[]): Promise<void> {
    const key = { room_id: roomId, user_hash: userHash };
    await this.db.transaction().execute(async (trx) => {
      const won = await trx
        .insertInto("room_users")
        .values({ ...key, cut_off: cutOff, pins: "", remote: 0, latecomer: 0 })
        .onConflict((conflict) =>
          conflict
            .columns(["room_id", "user_hash"])
            .doUpdateSet({ cut_off: cutOff })
            .where("room_users.cut_off", "<", cutOff),
        )
        .returning("cut_off")
        .executeTakeFirst();
      for (const batch of won ? batches(servers) : []) {
        const insert = trx.insertInto("acquaintances").values(batch.map((server) => ({ ...key, server })));
        await insert.onConflict((conflict) => conflict.doNothing()).execute();
      }
    });
  }

  async setPins(roomId: string, userHash: string, pins: readonly PinReason[]): Promise<void> {
    const update = this.db.updateTable("room_users").set({ pins: pins.join(",") });
    await update.where("room_id", "=", roomId).where("user_hash", "=", userHash).execute();
  }

  async setTraits(roomId: string, userHash: string, { remote, latecomer }: Traits): Promise<void> {
    const update = this.db.updateTable("room_users").set({ remote: remote ? 1 : 0, latecomer: latecomer ? 1 : 0 });
    await update.where("room_id", "=", roomId).where("user_hash", "=", userHash).execute();
  }

  async roomsOf(userHash: string): Promise<string[]> {
    const query = this.db.selectFrom("room_users").select("room_id").where("user_hash", "=", userHash);
    return (await query.orderBy("room_id").execute()).map((row) => row.room_id);
  }

  async acquaintedWith(userHash: string, roomId?: string): Promise<string[]> {
    let query = this.db.selectFrom("acquaintances").select("server").distinct().where("user_hash", "=", userHash);
    if (roomId !== undefined) query = query.where("room_id", "=", roomId);
    return (await query.orderBy("server").execute()).map((row) => row.server);
  }

  /** Whether the server is acquainted with the user in any room. */
  async isAcquainted(userHash: string, server: string): Promise<boolean> {
    const query = this.db.selectFrom("acquaintances").select("server").limit(1);
    return (await query.where("user_hash", "=", userHash).where("server", "=", server).execute()).length > 0;
  }

  async admissions(roomId: string, server: string): Promise<Map<string, Given>> {
    const query = this.db.selectFrom("admissions").select(["user_hash", "given"]);
    const rows = await query.where("room_id", "=", roomId).where("server", "=", server).execute();
    return new Map(rows.map((row) => [row.user_hash, row.given]));
  }

  /** `undefined` takes an admission back. */
  async admit(roomId: string, server: string, changes: ReadonlyMap<string, Given | undefined>): Promise<void> {
    await this.db.transaction().execute(async (trx) => {
      for (const [userHash, given] of changes) {
        const key = { room_id: roomId, server, user_hash: userHash };
        if (given === undefined) {
          await trx
            .deleteFrom("admissions")
            .where((row) => row.and(key))
            .execute();
          continue;
        }
        await trx
          .insertInto("admissions")
          .values({ ...key, given })
          .onConflict((conflict) => conflict.columns(["room_id", "server", "user_hash"]).doUpdateSet({ given }))
          .execute();
      }
    });
  }

  /** A join that passed through Lethe, by Lethe's own clock. */
  async sawJoin(roomId: string, eventId: string, server: string): Promise<void> {
    const insert = this.db
      .insertInto("seen_joins")
      .values({ room_id: roomId, event_id: eventId, server, seen_at: Date.now() });
    await insert.onConflict((conflict) => conflict.doNothing()).execute();
  }

  seenJoins(roomId: string): Promise<{ eventId: string; server: string; seenAt: number }[]> {
    const query = this.db.selectFrom("seen_joins").select(["event_id as eventId", "server", "seen_at as seenAt"]);
    return query.where("room_id", "=", roomId).execute();
  }

  async addExposure({ roomId, server, userHash, reason }: Exposure): Promise<void> {
    await this.db
      .insertInto("exposures")
      .values({ room_id: roomId, server, user_hash: userHash, reason, exposed_at: Date.now() })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }

  exposuresOf(userHash: string): Promise<(Exposure & { at: number })[]> {
    return this.db
      .selectFrom("exposures")
      .select(["room_id as roomId", "server", "user_hash as userHash", "reason", "exposed_at as at"])
      .where("user_hash", "=", userHash)
      .orderBy("exposed_at")
      .execute();
  }

  async addStranded(roomId: string, eventIds: readonly string[]): Promise<void> {
    for (const batch of batches(eventIds)) {
      const insert = this.db
        .insertInto("stranded_events")
        .values(batch.map((id) => ({ room_id: roomId, event_id: id })));
      await insert.onConflict((conflict) => conflict.doNothing()).execute();
    }
  }

  async policyOf(roomId: string): Promise<PinPolicy | undefined> {
    const query = this.db.selectFrom("room_policies").select("policy").where("room_id", "=", roomId);
    return (await query.executeTakeFirst())?.policy;
  }

  async setPolicy(roomId: string, policy: PinPolicy | null): Promise<void> {
    if (policy === null) {
      await this.db.deleteFrom("room_policies").where("room_id", "=", roomId).execute();
      return;
    }
    const insert = this.db.insertInto("room_policies").values({ room_id: roomId, policy });
    await insert.onConflict((conflict) => conflict.column("room_id").doUpdateSet({ policy })).execute();
  }

  async affectedRooms(): Promise<AffectedRoom[]> {
    const stranded = await this.countByRoom("stranded_events");
    const exposures = await this.countByRoom("exposures");
    const policyRows = await this.db.selectFrom("room_policies").selectAll().execute();
    const policies = new Map(policyRows.map((row) => [row.room_id, row.policy]));
    const rooms = new Map<string, AffectedRoom>();
    for (const row of await this.db.selectFrom("room_users").selectAll().orderBy("room_id").execute()) {
      const roomId = row.room_id;
      const room = rooms.get(roomId) ?? {
        roomId,
        users: [],
        stranded: stranded.get(roomId) ?? 0,
        exposures: exposures.get(roomId) ?? 0,
        policy: policies.get(roomId) ?? null,
      };
      room.users.push({ userHash: row.user_hash, pins: readPins(row.pins), ...readTraits(row) });
      rooms.set(roomId, room);
    }
    return [...rooms.values()];
  }

  /** After a purge. Acquaintances and exposures stay: notices and receipts rest on them. */
  async forgetRoom(roomId: string): Promise<void> {
    const tables = [
      "room_users",
      "admissions",
      "seen_joins",
      "pseudonyms",
      "stand_ins",
      "preparations",
      "large_rooms",
      "stranded_events",
      "room_policies",
    ] as const;
    await this.db.transaction().execute(async (trx) => {
      for (const table of tables) await trx.deleteFrom(table).where("room_id", "=", roomId).execute();
    });
  }

  private async countByRoom(table: "stranded_events" | "exposures"): Promise<Map<string, number>> {
    const query = this.db.selectFrom(table).select((row) => ["room_id", row.fn.countAll<number>().as("count")]);
    return new Map((await query.groupBy("room_id").execute()).map((row) => [row.room_id, row.count]));
  }
}
