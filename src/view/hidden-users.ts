import { createHash } from "node:crypto";
import { hideable, type Pins } from "../rewrite/pins.js";
import type { Names } from "../rooms/names.js";
import { type Room, Stale } from "../rooms/room.js";
import type { Given } from "../store/room-tables.js";

/**
 * Where a server stands: reading a room that it is in, about to enter one, or only looking at it from outside, where a
 * pinned user is simply left out.
 */
export type Stance = "member" | "entering" | "outside";

const UNPINNED: Pins = { reasons: [], members: [] };

/** Which of a room's erased users one server may know of. */
export class HiddenUsers {
  /** The server's view: the users that it gets stand-ins for. */
  readonly ids: ReadonlySet<string>;
  /** Names the view in the store. */
  readonly viewId: string;
  /** Strangers' users who pin the room, and whose real IDs the server therefore gets if it is let in. */
  readonly pinned = new Set<string>();
  /** What the store must learn before the server is given anything, by user hash. */
  readonly newAdmissions = new Map<string, Given | undefined>();

  constructor(
    private readonly room: Room,
    readonly server: string,
    stance: Stance,
    admitted: ReadonlyMap<string, Given>,
    private readonly names: Names,
  ) {
    // A server that enters afresh is handed the whole current state, so it can change over from stand-ins.
    const afresh = stance === "entering" && !room.servers.has(server);
    const candidates = new Map<string, Pins>();
    for (const [userId, { user, acquainted, pins }] of room.subjects) {
      const given = admitted.get(user.hash);
      const stranger = !user.lifted && !acquainted.has(server);
      if (given === "stand_ins" && (!afresh || !user.lifted)) candidates.set(userId, afresh ? pins : UNPINNED);
      else if (given === "stand_ins") this.newAdmissions.set(user.hash, undefined);
      else if (stranger && given === "real_ids") this.pinned.add(userId);
      else if (stranger) candidates.set(userId, stance === "outside" ? UNPINNED : pins);
    }
    this.ids = hideable(candidates);
    const hashes: string[] = [];
    for (const [userId, { user, latecomer }] of room.subjects) {
      // A latecomer was hidden from every view while the room did not name them, so hiding them makes no new view.
      const hidden = this.ids.has(userId);
      if (hidden !== (latecomer && !user.lifted)) hashes.push(hidden ? user.hash : `-${user.hash}`);
      if (!candidates.has(userId)) continue;
      const given = hidden ? "stand_ins" : "real_ids";
      if (given === "real_ids") this.pinned.add(userId);
      if (given !== admitted.get(user.hash)) this.newAdmissions.set(user.hash, given);
    }
    this.viewId = createHash("sha256").update(hashes.sort().join(" ")).digest("base64url").slice(0, 22);
  }

  /** Whether letting the server in would give it a real ID that it has not been given here before. */
  get wouldExpose(): boolean {
    return [...this.newAdmissions.values()].includes("real_ids");
  }

  /** An erased user who was never in the room has no acquaintances there, and is hidden from every view. */
  readonly isHidden = (userId: string): boolean => {
    if (this.room.subjects.has(userId)) return this.ids.has(userId);
    const user = this.names.find(userId);
    if (user && this.room.named.has(userId)) throw new Stale();
    return user !== undefined && !user.lifted;
  };

  /** An erased user whose ID the server may have, but whose content it gets only if it was there. */
  readonly isGuarded = (userId: string): boolean =>
    this.room.subjects.get(userId)?.user.lifted === false && !this.ids.has(userId);
}
