import type { PinPolicy } from "../../config/sections/general.js";
import { ROOMS_AT_ONCE } from "../../rooms/background.js";
import { storedPinPolicy } from "../../rooms/pin-policy.js";
import { NoticeStore } from "../../store/notices.js";
import type { AffectedRoom } from "../../store/rooms.js";
import { ROOM_KINDS, type RoomKind, type RoomNote } from "../../store/upkeep.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import type { ErasureContext } from "../context.js";
import { refreshPins } from "../user-rooms.js";
import { affectedRooms, reasonsOf } from "./affected.js";
import { type Cure, cureOf, needsPlan, type RoomNotes } from "./notes.js";

/** Whether a room takes new servers, and if not, what would make it. */
export interface RoomCondition extends Cure {
  readonly room_id: string;
  readonly kind: RoomKind;
  /** Empty if the room is open. */
  readonly reasons: string[];
  readonly policy: PinPolicy;
}

export interface RoomReport extends RoomCondition {
  readonly status: "protected" | "pinned" | "unknown_version";
  readonly policy_overridden: boolean;
  readonly erased_users: number;
  readonly stranded: number;
  readonly exposures: number;
  readonly unacknowledged_servers: string[];
}

export interface Listing {
  /** Read every room again, however long it takes. */
  readonly refresh?: boolean;
  readonly roomId?: string | undefined;
}

const REFRESH_BUDGET = 10_000;
/** How long after a cut-off its readings of the rooms will do, where the user is still joined. */
const JUST_READ_MS = 5 * 60_000;
/** The others are planned in the background. Until then they get `lethe unpin`, which says what it cannot do. */
const PLANNED_AT_ONCE = 8;

const isPinned = ({ users }: AffectedRoom) => users.some(({ pins }) => pins.length > 0);

/** What operators are told of rooms. It changes none. */
export class RoomReports {
  constructor(
    private readonly context: ErasureContext,
    private readonly notes: RoomNotes,
  ) {}

  /** Pins are as Lethe last saw them. Pinned rooms are read again as far as time allows. */
  async list({ refresh = false, roomId }: Listing = {}): Promise<RoomReport[]> {
    const isWanted = (room: AffectedRoom) => roomId === undefined || room.roomId === roomId;
    await this.refresh(isWanted, refresh);
    const rooms = (await affectedRooms(this.context)).filter(isWanted);
    const conditions = await this.conditions(rooms);
    const acknowledged = new Map<string, Set<string>>();
    const reports: RoomReport[] = [];
    for (const [room, condition] of conditions) {
      const { kind, reasons } = condition;
      reports.push({
        ...condition,
        status: kind === "unknown_version" ? kind : reasons.length > 0 ? "pinned" : "protected",
        policy_overridden: room.policy !== null,
        erased_users: room.users.length,
        stranded: room.stranded,
        exposures: room.exposures,
        unacknowledged_servers: await this.#unacknowledged(room, acknowledged),
      });
    }
    return reports;
  }

  /** Reads again those of the wanted rooms that may have opened, or with `all` every one. */
  async refresh(isWanted: (room: AffectedRoom) => boolean, all = false): Promise<void> {
    const wanted = (await affectedRooms(this.context)).filter(isWanted);
    const stale = all ? wanted : await this.#mayHaveOpened(wanted.filter(isPinned));
    const deadline = performance.now() + (all ? Infinity : REFRESH_BUDGET);
    const left: string[] = [];
    await this.context.tasks.run("Reading rooms", stale.length, (advance) =>
      forEachConcurrently(stale, ROOMS_AT_ONCE, async ({ roomId }) => {
        if (performance.now() < deadline && (await refreshPins(this.context, roomId)) === "left") left.push(roomId);
        advance();
      }),
    );
    await this.notes.setKinds(left.map((roomId) => ({ room_id: roomId, kind: "abandoned" })));
  }

  /** From the store and from the readings that are in memory. */
  async conditions(rooms: readonly AffectedRoom[]): Promise<Map<AffectedRoom, RoomCondition>> {
    const { notes } = this;
    let known = await this.#notesOn(rooms);
    const unplanned = rooms.filter(({ roomId, users }) => {
      const note = known.get(roomId);
      return needsPlan(note?.kind ?? "room", reasonsOf(users)) && notes.obstacleIn(note, users) === undefined;
    });
    if (unplanned.length > 0) {
      const plans = unplanned.slice(0, PLANNED_AT_ONCE).map(({ roomId, users }) => notes.plan(roomId, "room", users));
      await Promise.allSettled(plans);
      known = await notes.all();
    }
    return new Map(rooms.map((room) => [room, this.#conditionOf(room, known.get(room.roomId))]));
  }

  /** How many rooms keep new servers out, by kind. From the store alone, and so the same on every replica. */
  async countClosed(): Promise<Map<RoomKind, number>> {
    const counts = new Map(ROOM_KINDS.map((kind) => [kind, 0]));
    const known = await this.notes.all();
    for (const room of await affectedRooms(this.context)) {
      const kind = known.get(room.roomId)?.kind ?? "room";
      const isRefused = isPinned(room) && storedPinPolicy(this.context.config, room) !== "redact";
      const isUnserved = kind === "unknown_version" && room.users.length > 0;
      if (isRefused || isUnserved) counts.set(kind, (counts.get(kind) ?? 0) + 1);
    }
    return counts;
  }

  #conditionOf(room: AffectedRoom, note: RoomNote | undefined): RoomCondition {
    const { roomId, users } = room;
    const kind = note?.kind ?? "room";
    const reasons = kind === "unknown_version" ? [kind] : reasonsOf(users);
    const cure = cureOf(roomId, kind, reasons, this.notes.obstacleIn(note, users));
    return { room_id: roomId, kind, reasons, policy: storedPinPolicy(this.context.config, room), ...cure };
  }

  /** The stored notes, brought up to date with the readings that are in memory. */
  async #notesOn(rooms: readonly AffectedRoom[]): Promise<Map<string, RoomNote>> {
    const known = await this.notes.all();
    const changed = rooms.flatMap(({ roomId, users }) => {
      const room = this.context.rooms.peek(roomId);
      const noted = known.get(roomId)?.kind ?? "room";
      const kind = room && this.notes.kindOf(room);
      // Memory keeps the last reading of a room that the whole server has left.
      const hasLeft = noted === "abandoned" && !reasonsOf(users).includes("still_joined");
      const isFinal = hasLeft || noted === "replaced";
      return kind && kind !== noted && !isFinal ? [{ room_id: roomId, kind }] : [];
    });
    await this.notes.setKinds(changed);
    return changed.length > 0 ? this.notes.all() : known;
  }

  /** One request to the admin API shows all the rooms that a user still keeps closed by being in them. */
  async #mayHaveOpened(pinned: readonly AffectedRoom[]): Promise<AffectedRoom[]> {
    const { rooms, adminClient } = this.context;
    const joinedIn = ({ roomId }: AffectedRoom) =>
      [...(rooms.peek(roomId)?.subjects ?? [])]
        .filter(
          ([, { user, pins }]) =>
            !user.lifted && Date.now() - user.cutOff < JUST_READ_MS && pins.reasons.includes("still_joined"),
        )
        .map(([userId]) => userId);
    const joined = new Map<string, Set<string>>();
    await forEachConcurrently(new Set(pinned.flatMap(joinedIn)), ROOMS_AT_ONCE, async (userId) => {
      joined.set(userId, new Set(await adminClient?.joinedRooms(userId).catch(() => [])));
    });
    return pinned.filter((room) => {
      const userIds = joinedIn(room);
      return userIds.length === 0 || userIds.some((userId) => !joined.get(userId)?.has(room.roomId));
    });
  }

  async #unacknowledged({ roomId, users }: AffectedRoom, acknowledged: Map<string, Set<string>>): Promise<string[]> {
    const { roomStore, store } = this.context;
    const servers = new Set<string>();
    for (const { userHash } of users) {
      if (!acknowledged.has(userHash)) {
        const notices = (await new NoticeStore(store.db).of(userHash)).filter(({ state }) => state === "acknowledged");
        acknowledged.set(userHash, new Set(notices.map(({ recipient }) => recipient)));
      }
      for (const server of await roomStore.acquaintedWith(userHash, roomId)) {
        if (!acknowledged.get(userHash)?.has(server)) servers.add(server);
      }
    }
    return [...servers].sort();
  }
}
