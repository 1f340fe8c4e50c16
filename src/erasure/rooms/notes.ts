import type { Unpinning } from "../../repair/unpin/options.js";
import { type Closed, closedBy } from "../../repair/unpin/outcome.js";
import type { Room } from "../../rooms/room.js";
import type { Db } from "../../store/database.js";
import { SuccessorStore } from "../../store/successors.js";
import { type RoomKind, type RoomNote, UpkeepStore } from "../../store/upkeep.js";
import type { ErasureContext } from "../context.js";
import { basisOf, reasonsOf, type Users } from "./affected.js";
import { kindOf } from "./kinds.js";

/** What would open a closed room. */
export interface Cure {
  /** Why `lethe unpin` alone would not, in everyday words. Null if nothing is known to stand in its way. */
  readonly obstacle: string | null;
  /** Null if the room is open, or there is nothing left to open. */
  readonly command: string | null;
}

/** What the kind and the pins alone show to stand in the way of a re-root. */
export function plainObstacle(roomId: string, kind: RoomKind, reasons: readonly string[]): Closed | undefined {
  if (kind === "unknown_version") return closedBy(kind, roomId);
  const lasting = (["founder", "policy_server"] as const).find((reason) => reasons.includes(reason));
  return lasting && closedBy(lasting, roomId);
}

/** Whether only planning a re-root can tell if it would work. A user who need only leave can always do so. */
export function needsPlan(kind: RoomKind, reasons: readonly string[]): boolean {
  return kind === "room" && reasons.some((reason) => reason !== "still_joined") && !plainObstacle("", kind, reasons);
}

export function cureOf(roomId: string, kind: RoomKind, reasons: readonly string[], found?: Closed | null): Cure {
  if (reasons.length === 0 || kind === "replaced" || kind === "abandoned") return { obstacle: null, command: null };
  const closed = plainObstacle(roomId, kind, reasons) ?? found;
  // With nothing in the way, the cure is the one for a run that only has to be repeated.
  return { obstacle: closed?.explanation ?? null, command: (closed ?? closedBy("busy", roomId)).command };
}

/** Keeps what reports and metrics say of a room beyond its pins. It changes no room. */
export class RoomNotes {
  readonly #store: UpkeepStore;

  constructor(
    private readonly context: ErasureContext,
    private readonly unpinner: Pick<Unpinning, "plan">,
    roomDb: Db,
  ) {
    this.#store = new UpkeepStore(roomDb);
  }

  async all(): Promise<Map<string, RoomNote>> {
    const notes = await this.#store.notes();
    // A room in which nobody could send a tombstone does not show that it has been replaced.
    for (const roomId of (await new SuccessorStore(this.context.store.db).replaced()).keys()) {
      notes.set(roomId, { room_id: roomId, kind: "replaced", basis: null, obstacle: null });
    }
    return notes;
  }

  kindOf(room: Room): RoomKind {
    const { config, registry } = this.context;
    return kindOf(room, config.server_name, (userId) => registry.find(userId)?.lifted === false);
  }

  setKinds(kinds: readonly Pick<RoomNote, "room_id" | "kind">[]): Promise<void> {
    return this.#store.setKinds(kinds);
  }

  /** Undefined if no re-root has been planned or tried since the room's erasures or pins last changed. */
  obstacleIn(note: RoomNote | undefined, users: Users): Closed | null | undefined {
    if (!note?.basis || note.basis !== basisOf(this.context, users)) return undefined;
    return note.obstacle === null ? null : JSON.parse(note.obstacle);
  }

  setObstacle(roomId: string, users: Users, closed: Closed | null): Promise<void> {
    return this.#store.setObstacle(roomId, basisOf(this.context, users), closed && JSON.stringify(closed));
  }

  /** Finds out whether `lethe unpin` would open the room, unless that is plain. */
  async plan(roomId: string, kind: RoomKind, users: Users, signal?: AbortSignal): Promise<void> {
    if (!needsPlan(kind, reasonsOf(users))) return;
    await this.setObstacle(roomId, users, (await this.unpinner.plan(roomId, { signal })).closed);
  }
}
