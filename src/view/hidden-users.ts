import { createHash } from "node:crypto";
import { chooseView, type Given, type Relation, type Stance } from "../rewrite/view-choice.js";
import { type Room, Stale, type Subject } from "../rooms/room.js";

/** Real IDs, once given, stay on record. */
const isNews = (given: Given | undefined, stored: Given | undefined) =>
  given !== stored && (given !== undefined || stored === "stand_ins");

/** Which of a room's erased users one server may know of. */
export class HiddenUsers {
  /** The server's view: the users that it gets stand-ins for, by hash. */
  private readonly hidden = new Map<string, Subject>();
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
    // A hash is never a user ID.
    const subjects = [...room.subjects, ...room.formerSubjects];
    const relations = new Map<string, Relation>();
    for (const [userId, { user, acquainted, pins }] of subjects) {
      const given = admitted.get(user.hash);
      relations.set(userId, { lifted: user.lifted, acquainted: acquainted.has(server), given, pins });
    }
    const choice = chooseView(relations, { stance, inRoom: room.servers.has(server) });
    const hashes: string[] = [];
    for (const [userId, subject] of subjects) {
      const { user, latecomer } = subject;
      const given = choice.get(userId);
      const hidden = given === "stand_ins";
      if (hidden) this.hidden.set(user.hash, subject);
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

  /** Whether the server gets stand-ins for none of the room's own erased users. */
  get isEmpty(): boolean {
    return this.hidden.size === 0;
  }

  /** Whether the server may have the ID of any of them. */
  get knowsAny(): boolean {
    return this.hidden.size < this.room.subjects.size + this.room.formerSubjects.size;
  }

  /** For an event of the room's state or its auth chain. */
  taint(eventId: string): boolean {
    for (const { tainted } of this.hidden.values()) if (tainted.has(eventId)) return true;
    return false;
  }

  /** An erased user who was never in the room has no acquaintances there, and is hidden from every view. */
  readonly isHidden = (userId: string): boolean => {
    const subject = this.room.subjects.get(userId);
    if (subject) return this.hidden.has(subject.user.hash);
    const user = this.room.erasures.find(userId);
    if (!user) return false;
    if (this.room.named.has(userId)) throw new Stale();
    return this.room.formerSubjects.has(user.hash) ? this.hidden.has(user.hash) : !user.lifted;
  };

  /** An erased user whose ID the server may have, but whose content it gets only if it was there. */
  readonly isGuarded = (userId: string): boolean => {
    const { subjects, formerSubjects, erasures } = this.room;
    const former = () => (formerSubjects.size > 0 ? formerSubjects.get(erasures.find(userId)?.hash ?? "") : undefined);
    const user = (subjects.get(userId) ?? former())?.user;
    return user?.lifted === false && !this.hidden.has(user.hash);
  };
}
