import { authKeysOf } from "../../matrix/auth-selection.js";
import { MatrixError } from "../../matrix/errors.js";
import { serverOf } from "../../matrix/ids.js";
import { objectAt, valueAt } from "../../matrix/json.js";
import { readLevel } from "../../matrix/power-levels.js";
import { placeAfter } from "../../repair/event-chain.js";
import { senderFor } from "../../repair/redactions/senders.js";
import { type Draft, FILLER, type RoomWriter } from "../../repair/room-writer.js";
import { MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { type Fact, stateSlot } from "../../rewrite/facts.js";
import type { Room, Subject } from "../../rooms/room.js";
import type { ErasureRow } from "../../store/erasures.js";
import { RejoinStore } from "../../store/rejoins.js";
import { RepairStore } from "../../store/repairs.js";
import type { ErasureContext } from "../context.js";
import { exclusively, roomLease } from "../exclusively.js";
import { isRejoin, Rejoins } from "./rejoins.js";

/** A server is kept waiting for this. */
const PATIENCE_MS = 15_000;

/** A membership of an erased local user's that must end. */
export interface Unwanted {
  readonly userId: string;
  readonly subject: Subject;
  readonly event: Fact;
  /** When it may be ended. */
  readonly dueAt: number;
}

export const isPending = (membership: unknown) => membership === "invite" || membership === "knock";

const awaitsDeactivation = ({ state, erased_on_homeserver: erased }: ErasureRow) =>
  erased === 0 || state === "grace" || state === "running";

/** Whether a server is in the room that came too late to know the user. */
export function hasStranger({ servers }: Room, { userId, subject }: Unwanted): boolean {
  return [...servers].some((server) => server !== serverOf(userId) && !subject.acquainted.has(server));
}

/**
 * Ends the memberships that deactivation would end at a worse time, or has ended once already. It declines invitations
 * and withdraws knocks, and the homeserver pushes those events to every server that is in the room by then.
 */
export class Memberships {
  readonly #rejoins: Rejoins;

  constructor(
    private readonly context: ErasureContext,
    private readonly writer: RoomWriter,
  ) {
    this.#rejoins = new Rejoins(context);
  }

  async unwantedIn(room: Room): Promise<Unwanted[]> {
    const { config, erasures } = this.context;
    const unwanted: Unwanted[] = [];
    if (config.mode === "observe" || !room.versionKnown) return unwanted;
    for (const [userId, subject] of room.subjects) {
      const event = room.state.get(stateSlot(MEMBER, userId));
      const isThere = event?.membership === "join" || isPending(event?.membership);
      if (!event || !isThere || serverOf(userId) !== config.server_name) continue;
      const row = await erasures.get(subject.user.hash);
      if (!row || row.state === "lifted") continue;
      if (isPending(event.membership)) {
        if (awaitsDeactivation(row)) unwanted.push({ userId, subject, event, dueAt: 0 });
      } else if (this.context.adminClient && isRejoin(row, event)) {
        unwanted.push({ userId, subject, event, dueAt: await this.#rejoins.dueAt(row, room.id, event) });
      }
    }
    return unwanted;
  }

  /** Ends those that are due, and gives the room as it is then. Nothing if that took its last local member. */
  async end(known: Room): Promise<Room | undefined> {
    if ((await this.unwantedIn(known)).length === 0) return known;
    const { rooms } = this.context;
    return exclusively(this.context, roomLease(known.id), async (signal) => {
      let room: Room | undefined = await rooms.open(known.id, { fresh: true });
      for (const unwanted of await this.unwantedIn(room)) {
        if (!room || !(await this.#endOne(room, unwanted, signal))) continue;
        const isLastMember: boolean = room.localMembers.every((member) => member === unwanted.userId);
        room = isLastMember ? undefined : await rooms.open(known.id, { fresh: true });
      }
      return room;
    });
  }

  /** Takes note of the rejoins that somebody else has ended. */
  noteLeaves({ id, subjects }: Room): Promise<void> {
    const joined = [...subjects.values()].filter(({ pins }) => pins.reasons.includes("still_joined"));
    return new RejoinStore(this.context.store.db).endAllBut(
      id,
      joined.map(({ user }) => user.hash),
    );
  }

  /** Before a server is let into a room. Says whether the room has changed, and throws if the server must stay out. */
  async clearWayFor(server: string, room: Room): Promise<boolean> {
    const isNews = ({ subject }: Unwanted) => !subject.acquainted.has(server);
    if (room.servers.has(server) || !(await this.unwantedIn(room)).some(isNews)) return false;
    const now = await this.end(room).catch((err: unknown) => {
      this.context.log.warn({ room: room.id, err }, "An erased user's membership could not be ended");
      return room;
    });
    // A join that stands pins the room, and is left to the room's policy.
    const standing = now ? (await this.unwantedIn(now)).filter(({ event }) => isPending(event.membership)) : [];
    if (standing.some(isNews))
      throw new MatrixError(403, "M_FORBIDDEN", "This room cannot be joined now. Try again later");
    return now !== room;
  }

  async #endOne(room: Room, unwanted: Unwanted, signal: AbortSignal): Promise<boolean> {
    const { userId, subject, event, dueAt } = unwanted;
    const userHash = subject.user.hash;
    const leave = { sender: userId, type: MEMBER, stateKey: userId, content: { membership: "leave" } };
    const send = (draft: Draft, into = room) =>
      this.writer.send(into, [draft], { userHash, purpose: "leave" }, { signal, patience: PATIENCE_MS });
    if (!isPending(event.membership)) {
      return this.#rejoins.deal(userId, room.id, event, dueAt <= Date.now() ? () => send(leave) : undefined);
    }
    await this.#recordDeparture(room, unwanted);
    const isForked = hasStranger(room, unwanted);
    await send(isForked ? forkedOff(event, leave, room) : leave);
    if (isForked) {
      const forked = await this.context.rooms.open(room.id, { fresh: true });
      for (const filler of this.#merging(forked, event)) await send(filler, forked);
    }
    return true;
  }

  /** The stranger cannot place the event that follows the fork, so that had better be an empty one than a message. */
  #merging(room: Room, pending: Fact): Draft[] {
    const { config, registry } = this.context;
    const isOurs = (userId: string) =>
      serverOf(userId) === config.server_name && registry.find(userId)?.lifted !== false;
    const sender = senderFor(room, [pending.sender], isOurs);
    return sender ? [{ sender, type: FILLER, content: {} }] : [];
  }

  #recordDeparture({ id, state }: Room, { userId, subject, event }: Unwanted): Promise<void> {
    const levels = objectAt(state.get(stateSlot(POWER_LEVELS))?.settings, "users");
    return new RepairStore(this.context.store.db).recordDeparture({
      user_hash: subject.user.hash,
      room_id: id,
      membership: event.membership ?? null,
      power_level: readLevel(valueAt(levels, userId)) ?? null,
      heir_hash: null,
      heir_level: null,
    });
  }
}

/** An event is pushed to the servers that were in the room at its parents, so this one goes to none that came later. */
function forkedOff(pending: Fact, leave: Draft, { facts, version }: Room): Draft {
  const slots = new Set(authKeysOf(leave, version).map(([type, stateKey]) => stateSlot(type, stateKey)));
  const rules = pending.authEvents
    .flatMap((id) => facts.get(id) ?? [])
    .filter(({ type, stateKey }) => type !== MEMBER && slots.has(stateSlot(type, stateKey)));
  return {
    ...leave,
    aside: placeAfter(pending.id, pending.depth),
    authEvents: [...rules, pending].map(({ id }) => id),
  };
}
