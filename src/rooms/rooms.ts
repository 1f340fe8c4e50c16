import { LRUCache } from "lru-cache";
import type { FederationClient } from "../homeserver/federation-client.js";
import type { Fact } from "../rewrite/facts.js";
import { hideable, type PinReason, pinsOf } from "../rewrite/pins.js";
import { isLatecomer, staysIn } from "../rewrite/stays.js";
import type { Audience, RoomStore } from "../store/rooms.js";
import { Pace } from "../util/pace.js";
import { KeyedSemaphore } from "../util/semaphore.js";
import { acquaintedServers, type Settling } from "./acquaintance.js";
import type { ErasedUser, ErasedUsers } from "./erased-users.js";
import { ErasureWatch } from "./erasure-watch.js";
import { RoomReader } from "./reader.js";
import type { Room, Subject } from "./room.js";
import { type RoomState, StateReader } from "./state-reader.js";

/** State events kept in memory, over all rooms. */
const FACTS_KEPT = 400_000;
const ROOM_OVERHEAD = 20;
/** Long enough to type a password in. */
const LAST_LOOK_MS = 300_000;

export interface RoomsOptions {
  readonly serverName: string;
  readonly client: FederationClient;
  readonly store: RoomStore;
  readonly erased: ErasedUsers;
  readonly isComingIn: Settling["isComingIn"];
}

export interface OpenOptions {
  /** Look at the homeserver again, even if no erasure has changed since the last look. */
  readonly fresh?: boolean;
  readonly hints?: readonly string[];
}

type Naming = Map<string, { user: ErasedUser; facts: Fact[] }>;

/** Checks each room against the registry before anything of it is served, and settles who is acquainted. */
export class Rooms {
  private readonly known = new LRUCache<string, { room: Room; startedAt: number }>({
    maxSize: FACTS_KEPT,
    sizeCalculation: ({ room }) => Math.min(room.facts.size + ROOM_OVERHEAD, FACTS_KEPT),
  });
  private readonly reading = new KeyedSemaphore(1);
  private readonly lastLooks = new LRUCache<string, true>({ max: 10_000, ttl: LAST_LOOK_MS });
  /** Orders the start of each reading against the calls that wait for one. */
  private clock = 0;

  constructor(private readonly options: RoomsOptions) {}

  /** The room as last read, unless an erasure that bears on it has changed since. */
  peek(roomId: string): Room | undefined {
    const room = this.known.get(roomId)?.room;
    return room?.erasures.outdated ? undefined : room;
  }

  async open(roomId: string, { fresh = false, hints = [] }: OpenOptions = {}): Promise<Room> {
    return (fresh ? undefined : this.peek(roomId)) ?? this.read(roomId, hints, false);
  }

  /** Reads a room that may lose its last local member just before an erasure, and then can never be read again. */
  async takeLastLook(roomId: string): Promise<void> {
    if (this.lastLooks.has(roomId)) return;
    await this.read(roomId, [], false);
    this.lastLooks.set(roomId, true);
  }

  /** Settles a room at the cut-off of an erasure that has just been stored. */
  async settle(roomId: string): Promise<void> {
    try {
      await this.read(roomId, [], true);
    } catch (error) {
      const last = this.lastLooks.has(roomId) ? this.known.get(roomId)?.room : undefined;
      if (!last) throw error;
      // Good for finding who is acquainted, and not kept: nothing may be served from a reading that is out of date.
      await this.check(last.reader, last, undefined, true);
    }
  }

  /** The same for each room in memory that names the user. One that cannot be read now is settled when it is asked for. */
  async settleKnown(userId: string): Promise<void> {
    const rooms = [...this.known.values()].filter(({ room }) => room.named.has(userId));
    for (const { room } of rooms) await this.settle(room.id).catch(() => {});
  }

  private read(roomId: string, hints: readonly string[], atCutOff: boolean): Promise<Room> {
    const askedAt = ++this.clock;
    return this.reading.run(roomId, async () => {
      const earlier = this.known.get(roomId);
      const shared = earlier && earlier.startedAt > askedAt ? this.peek(roomId) : undefined;
      if (shared) return shared;
      const startedAt = ++this.clock;
      const reader = new RoomReader(this.options.client, roomId);
      const current = await new StateReader(reader, this.options.serverName).current(earlier?.room, hints);
      const previous = earlier?.room.erasures.outdated ? undefined : earlier?.room;
      const room = current === previous ? previous : await this.check(reader, current, previous, atCutOff);
      this.known.set(roomId, { room, startedAt });
      return room;
    });
  }

  private async check(reader: RoomReader, current: RoomState, earlier: Room | undefined, atCutOff: boolean) {
    const { serverName } = this.options;
    const erasures = earlier?.erasures ?? new ErasureWatch(this.options.erased);
    erasures.makeRoomFor(current.facts.size);
    const { named, naming } = await this.findNames(current, earlier, erasures);
    const stays = staysIn(current.facts.values());
    const firstJoins = new Map<string, number>();
    for (const { server, join } of stays)
      firstJoins.set(server, Math.min(join.depth, firstJoins.get(server) ?? join.depth));
    const subjects = new Map<string, Subject>();
    if (naming.size > 0) {
      const audiences = await this.audiences(naming, { ...this.options, reader, current, stays, atCutOff });
      for (const [userId, { user, facts }] of naming) {
        const acquainted = audiences.get(user.hash)?.acquainted ?? new Set();
        const pins = pinsOf(userId, facts, { ...current, serverName });
        subjects.set(userId, { user, acquainted, pins, latecomer: isLatecomer(facts, user.cutOff) });
      }
      await this.storePins(reader.roomId, subjects, audiences);
    }
    return { ...current, id: reader.roomId, reader, erasures, subjects, named, firstJoins } satisfies Room;
  }

  /** `earlier`, read against the same registry, saves hashing the names that it had. */
  private async findNames(current: RoomState, earlier: Room | undefined, erasures: ErasureWatch) {
    const pace = new Pace();
    const named = new Set<string>();
    const naming: Naming = new Map();
    for (const fact of current.facts.values()) {
      if (pace.due) await pace.rest();
      for (const userId of fact.names) {
        if (!named.has(userId)) {
          named.add(userId);
          const user = earlier?.named.has(userId) ? earlier.subjects.get(userId)?.user : erasures.find(userId);
          if (user) naming.set(userId, { user, facts: [] });
        }
        naming.get(userId)?.facts.push(fact);
      }
    }
    return { named, naming };
  }

  private async audiences(naming: Naming, room: Settling): Promise<Map<string, Audience>> {
    const { store, reader } = room;
    const stored = await store.audiences(reader.roomId);
    const unsettled = [...naming].filter(
      ([, { user }]) => !user.lifted && (stored.get(user.hash)?.cutOff ?? -1) < user.cutOff,
    );
    for (const [userId, { user, facts }] of unsettled) {
      await store.settle(reader.roomId, user.hash, user.cutOff, await acquaintedServers(userId, user, facts, room));
    }
    return unsettled.length === 0 ? stored : store.audiences(reader.roomId);
  }

  /** For `lethe rooms`: the pins as a server that is a stranger to everyone meets them. */
  private async storePins(roomId: string, subjects: Map<string, Subject>, stored: Map<string, Audience>) {
    const active = [...subjects].filter(([, { user }]) => !user.lifted);
    const hidden = hideable(new Map(active.map(([userId, { pins }]) => [userId, pins])));
    for (const [, { user, pins }] of active) {
      const reasons: PinReason[] = [...pins.reasons];
      if (pins.members.some((member) => !hidden.has(member))) reasons.push("other_member");
      if (reasons.join() !== stored.get(user.hash)?.pins.join())
        await this.options.store.setPins(roomId, user.hash, reasons);
    }
  }
}
