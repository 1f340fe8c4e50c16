import { serverOf } from "../matrix/ids.js";
import type { Pdu } from "../matrix/pdu.js";
import type { Fact } from "../rewrite/facts.js";
import { isLatecomer, overlappingStays, type Stay } from "../rewrite/stays.js";
import type { RoomStore } from "../store/rooms.js";
import type { ErasedUser } from "./erased-users.js";
import { type RoomReader, tryReadPdu } from "./reader.js";
import type { RoomState } from "./state-reader.js";

/** How long after a cut-off the erasure's own reading of a room still counts as taken at the cut-off. */
export const PROMPT_MS = 60_000;
const WITNESS_PAGES = 5;
const HELD_WITNESSES = 10;
const PAGE = 100;

export interface Settling {
  readonly serverName: string;
  readonly store: RoomStore;
  readonly reader: RoomReader;
  readonly current: RoomState;
  readonly stays: readonly Stay[];
  /** The room is being read because of an erasure, not because a server asked about it. */
  readonly atCutOff: boolean;
  /** Whether this erasure has still to read its rooms. A reading that gets in ahead of it is as good as its own. */
  isComingIn(userHash: string): Promise<boolean>;
  /** Events that the homeserver is known to have held at a cut-off, whoever sent them. */
  heldAt(cutOff: number): readonly string[];
}

type Witness = Pick<Pdu, "id" | "depth" | "sender" | "timestamp">;

/** The newest event from before the cut-off by a clock that we trust: our own server's, or the erased user's. */
async function findWitness(userId: string, cutOff: number, room: Settling): Promise<string | undefined> {
  const { reader, current } = room;
  const newest = (events: Witness[]) =>
    events
      .filter(
        (event) => event.timestamp <= cutOff && (serverOf(event.sender) === room.serverName || event.sender === userId),
      )
      .sort((a, b) => b.depth - a.depth)[0];
  const inState = newest([...current.facts.values()]);
  const nearest = await reader.eventAt(cutOff);
  let from = nearest === undefined ? current.heads : [nearest];
  for (let page = 0; page < WITNESS_PAGES && from.length > 0; page++) {
    const events = (await reader.backfill(from, PAGE)).flatMap((json) => tryReadPdu(json, current.version) ?? []);
    const found = newest(events);
    if (found) return (inState && inState.depth > found.depth ? inState : found).id;
    const seen = new Set(events.map((event) => event.id));
    from = events.flatMap((event) => event.prevEvents.filter((id) => !seen.has(id))).slice(0, 10);
  }
  return inState?.id;
}

async function eventsBehind(witness: string | undefined, { reader }: Settling): Promise<Set<string>> {
  const ids = witness === undefined ? undefined : await reader.stateIds(witness);
  return new Set(ids && witness ? [witness, ...ids.state, ...ids.authChain] : []);
}

/**
 * The servers that are acquainted with a user in a room. A join's timestamp can rule its server out but never in: it
 * counts only if Lethe saw it pass before the cut-off, finds it there at the cut-off, or finds it behind a witness.
 */
export async function acquaintedServers(userId: string, user: ErasedUser, naming: readonly Fact[], room: Settling) {
  const { cutOff } = user;
  const acquainted = new Set([room.serverName, serverOf(userId)]);
  const seen = await room.store.seenJoins(room.reader.roomId);
  const seenAt = new Map(seen.map((join) => [`${join.server} ${join.eventId}`, join.seenAt]));
  const prompt = Date.now() - cutOff < PROMPT_MS && (room.atCutOff || (await room.isComingIn(user.hash)));
  const held = room.heldAt(cutOff);
  const asAtCutOff = prompt || room.current.heads.every((id) => held.includes(id));
  const unproven: Stay[] = [];
  for (const stay of isLatecomer(naming, cutOff) ? [] : overlappingStays(room.stays, userId, naming)) {
    const passed = seenAt.get(`${stay.server} ${stay.join.id}`);
    if ((passed ?? stay.join.timestamp) > cutOff) continue;
    if (passed !== undefined || asAtCutOff) acquainted.add(stay.server);
    else unproven.push(stay);
  }
  const vouch = async (findOne: () => Promise<string | undefined>) => {
    if (unproven.every((stay) => acquainted.has(stay.server))) return;
    const witnessed = await eventsBehind(await findOne(), room);
    for (const stay of unproven) if (witnessed.has(stay.join.id)) acquainted.add(stay.server);
  };
  for (const id of held.slice(0, HELD_WITNESSES)) await vouch(async () => id);
  await vouch(() => findWitness(userId, cutOff, room));
  acquainted.delete(room.serverName);
  return [...acquainted];
}
