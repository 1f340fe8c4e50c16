import { serverOf } from "../matrix/ids.js";
import type { RoomWriter } from "../repair/room-writer.js";
import { MEMBER } from "../rewrite/event-parts.js";
import { type Fact, stateSlot } from "../rewrite/facts.js";
import { ROOMS_AT_ONCE } from "../rooms/background.js";
import { roomUnreadable, tryReadPdu } from "../rooms/reader.js";
import type { Room } from "../rooms/room.js";
import { type Departure, RepairStore } from "../store/repairs.js";
import { forEachConcurrently } from "../util/concurrently.js";
import { messageOf } from "../util/errors.js";
import { unlockAccount } from "./account-lock.js";
import type { ErasureContext } from "./context.js";
import { exclusively, roomLease } from "./exclusively.js";
import { type Claim, Restoration } from "./rooms/restoration.js";
import { refreshPins } from "./user-rooms.js";

export interface RestoredRoom {
  readonly room_id: string;
  /** What could not be given back, in everyday words. Empty if all was. */
  readonly problems: string[];
  /** Whether cancelling again may get further. */
  readonly unfinished: boolean;
}

export interface Restored {
  /** Whether Lethe had locked the account, and has now unlocked it. */
  readonly unlocked: boolean;
  /** Why a lock of Lethe's is still there. */
  readonly lock_problem: string | null;
  readonly rooms: RestoredRoom[];
}

/** Gives a user whose erasure was cancelled their account, memberships and power back. Safe to repeat. */
export class Restorer {
  readonly #repairs: RepairStore;

  constructor(
    private readonly context: ErasureContext,
    private readonly writer: RoomWriter,
  ) {
    this.#repairs = new RepairStore(context.store.db);
  }

  async restore(userId: string): Promise<Restored> {
    const { registry, roomStore, tasks } = this.context;
    const hash = registry.hashOf(userId);
    const lock = await unlockAccount(this.context, userId).then(
      (unlocked) => ({ unlocked, lock_problem: null }),
      (error) => ({ unlocked: false, lock_problem: messageOf(error) }),
    );
    // A re-root that began before the cancellation may be about to record a departure. Later ones leave the user alone.
    const waitFor = (roomId: string) => exclusively(this.context, roomLease(roomId), async () => {});
    await forEachConcurrently(await roomStore.roomsOf(hash), ROOMS_AT_ONCE, waitFor).catch(() => {});
    const departures = await this.#repairs.departuresOf(hash);
    const rooms: RestoredRoom[] = [];
    await tasks.run("Giving rooms back", departures.length, (advance) =>
      forEachConcurrently(departures, ROOMS_AT_ONCE, async (departure) => {
        const { room_id: roomId } = departure;
        const restore = (signal: AbortSignal) => this.#restoreIn(departure, userId, signal);
        await exclusively(this.context, roomLease(roomId), restore).then(
          (problems) => rooms.push({ room_id: roomId, problems, unfinished: false }),
          (error) => rooms.push({ room_id: roomId, problems: [messageOf(error)], unfinished: true }),
        );
        advance();
      }),
    );
    return { ...lock, rooms: rooms.sort((a, b) => (a.room_id < b.room_id ? -1 : 1)) };
  }

  /** Gives what it could not do. */
  async #restoreIn(departure: Departure, userId: string, signal: AbortSignal): Promise<string[]> {
    const { config, erasures } = this.context;
    const { user_hash: userHash, room_id: roomId } = departure;
    if (config.mode === "observe") throw new Error("Observe mode changes nothing");
    if ((await erasures.get(userHash))?.state !== "lifted") return ["The user has been erased again meanwhile"];
    const room = await refreshPins(this.context, roomId);
    if (room === "unreadable") throw roomUnreadable();
    let problems = ["No local user is in it any more"];
    if (room !== "left") {
      const { drafts, shortfalls } = new Restoration(room, await this.#claim(room, userId, departure));
      await this.writer.send(room, drafts, { userHash, purpose: "restore" }, { signal });
      problems = shortfalls;
    }
    await this.#repairs.forgetDepartures(userHash, roomId);
    return problems;
  }

  async #claim(room: Room, userId: string, departure: Departure): Promise<Claim> {
    const { registry, config } = this.context;
    const maySend = (member: string) =>
      serverOf(member) === config.server_name && registry.find(member)?.lifted !== false;
    const joins = [...room.state.values()].filter(({ membership }) => membership === "join");
    const members = joins.map(({ sender }) => sender).filter(maySend);
    const heir = departure.heir_hash ? members.find((id) => registry.hashOf(id) === departure.heir_hash) : undefined;
    const before = membershipBefore(room, room.state.get(stateSlot(MEMBER, userId)));
    const json = before?.membership === departure.membership ? await room.reader.event(before.id) : undefined;
    return { userId, departure, members, heir, former: json ? tryReadPdu(json, room.version) : undefined };
  }
}

function membershipBefore({ facts }: Room, event: Fact | undefined): Fact | undefined {
  const cited = event?.authEvents.flatMap((id) => facts.get(id) ?? []);
  return cited?.find(({ type, stateKey }) => type === MEMBER && stateKey === event?.stateKey);
}
