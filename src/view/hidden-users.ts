import { createHash } from "node:crypto";
import { chooseView, type Given, type Relation, type Stance } from "../rewrite/view-choice.js";
import { type Room, Stale } from "../rooms/room.js";

/** Real IDs, once given, stay on record. */
const isNews = (given: Given | undefined, stored: Given | undefined) =>
  given !== stored && (given !== undefined || stored === "stand_ins");

/** Which of a room's erased users one server may know of. */
export class HiddenUsers {
  /** The server's view: the users that it gets stand-ins for. */
  readonly ids = new Set<string>();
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
  ) {
    const relations = new Map<string, Relation>();
    for (const [userId, { user, acquainted, pins }] of room.subjects) {
      const given = admitted.get(user.hash);
      relations.set(userId, { lifted: user.lifted, acquainted: acquainted.has(server), given, pins });
    }
    const choice = chooseView(relations, { stance, inRoom: room.servers.has(server) });
    const hashes: string[] = [];
    for (const [userId, { user, latecomer }] of room.subjects) {
      const given = choice.get(userId);
      const hidden = given === "stand_ins";
      if (hidden) this.ids.add(userId);
      if (given === "real_ids") this.pinned.add(userId);
      if (isNews(given, admitted.get(user.hash))) this.newAdmissions.set(user.hash, given);
      // A latecomer was hidden from every view while the room did not name them, so hiding them makes no new view.
      const hiddenAnyway = latecomer && !user.lifted;
      if (hidden !== hiddenAnyway) hashes.push(hidden ? user.hash : `-${user.hash}`);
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
    const user = this.room.erasures.find(userId);
    if (user && this.room.named.has(userId)) throw new Stale();
    return user !== undefined && !user.lifted;
  };

  /** An erased user whose ID the server may have, but whose content it gets only if it was there. */
  readonly isGuarded = (userId: string): boolean =>
    this.room.subjects.get(userId)?.user.lifted === false && !this.ids.has(userId);
}
