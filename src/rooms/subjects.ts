import { serverOf } from "../matrix/ids.js";
import type { Fact } from "../rewrite/facts.js";
import { hideable, type PinReason, pinsOf } from "../rewrite/pins.js";
import { isLatecomer, type Stay, staysIn } from "../rewrite/stays.js";
import { citersOf, spread } from "../rewrite/taint.js";
import type { Audience, RoomStore } from "../store/rooms.js";
import { Pace } from "../util/pace.js";
import { acquaintedServers, type Settling } from "./acquaintance.js";
import type { ErasedUser, ErasedUsers } from "./erased-users.js";
import { ErasureWatch } from "./erasure-watch.js";
import type { RoomReader } from "./reader.js";
import type { Room, Subject } from "./room.js";
import type { RoomState } from "./state-reader.js";

/** In events. */
const LONG_HISTORY = 1000;

export interface SubjectOptions extends Pick<Settling, "serverName" | "store" | "isComingIn"> {
  readonly erased: ErasedUsers;
}

/** When a reading was taken. */
export type Occasion = Pick<Settling, "atCutOff" | "heldAt">;

type Naming = Map<string, { user: ErasedUser; facts: Fact[] }>;

/** Reads a room's state against the registry. `earlier` is a reading that no erasure has outdated. */
export async function findSubjects(
  options: SubjectOptions,
  reader: RoomReader,
  current: RoomState,
  earlier: Room | undefined,
  occasion: Occasion,
): Promise<Room> {
  const { serverName, store } = options;
  const erasures = earlier?.erasures ?? new ErasureWatch(options.erased);
  erasures.makeRoomFor(current.facts.size);
  const { named, naming } = await findNames(current, earlier, erasures);
  // Each of the passes over a large state takes some tens of milliseconds.
  const pace = new Pace();
  const stays = staysIn(current.facts.values());
  if (pace.due) await pace.rest();
  const { audiences, anyNew } = await settledAudiences(naming, { ...options, ...occasion, reader, current, stays });

  const subjects = new Map<string, Subject>();
  const citers = citersOf(naming.size > 0 ? current.facts.values() : []);
  for (const [userId, { user, facts }] of naming) {
    if (pace.due) await pace.rest();
    const tainted = spread(facts, citers);
    if (pace.due) await pace.rest();
    const pins = pinsOf(userId, { naming: facts, tainted }, { ...current, serverName });
    const stored = audiences.get(user.hash);
    const latecomer = isLatecomer(facts, user.cutOff);
    subjects.set(userId, { user, acquainted: stored?.acquainted ?? new Set(), pins, tainted, latecomer });
  }
  const formerSubjects = formerSubjectsOf(audiences, subjects, erasures);
  await storePins(options, reader.roomId, subjects, audiences);
  for (const hash of formerSubjects.keys()) {
    if (audiences.get(hash)?.pins.length) await store.setPins(reader.roomId, hash, []);
  }
  const unpinned = [...subjects.values(), ...formerSubjects.values()].filter(
    ({ user, pins }) => !user.lifted && pins.reasons.length === 0,
  );
  const wasPinned = ({ user }: Subject) => audiences.get(user.hash)?.pins.some((reason) => reason !== "other_member");
  if ((anyNew ? unpinned : unpinned.filter(wasPinned)).some((subject) => hasLongHistory(subject, current))) {
    await store.preparations.ask(reader.roomId);
  }
  const firstJoins = firstJoinsIn(stays);
  const mentionsErased = isAnyMentioned(current, erasures);
  return {
    ...current,
    id: reader.roomId,
    reader,
    erasures,
    subjects,
    formerSubjects,
    named,
    mentionsErased,
    firstJoins,
  };
}

function isAnyMentioned({ state }: RoomState, erasures: ErasureWatch): boolean {
  const isErased = (userId: string) => erasures.find(userId) !== undefined;
  for (const { free } of state.values()) if (free?.mentions.some(isErased)) return true;
  return false;
}

/** Whether so much has happened since the user came that a stranger might wait long for its stand-ins. */
function hasLongHistory({ tainted }: Subject, { facts }: RoomState): boolean {
  let first = tainted.size > 0 ? Infinity : 0;
  let last = 0;
  for (const { id, depth } of facts.values()) {
    if (tainted.has(id)) first = Math.min(first, depth);
    last = Math.max(last, depth);
  }
  return last - first >= LONG_HISTORY;
}

function firstJoinsIn(stays: readonly Stay[]): Map<string, number> {
  const firstJoins = new Map<string, number>();
  for (const { server, join } of stays)
    firstJoins.set(server, Math.min(join.depth, firstJoins.get(server) ?? join.depth));
  return firstJoins;
}

/** `earlier` saves hashing the names that it had. */
async function findNames(current: RoomState, earlier: Room | undefined, erasures: ErasureWatch) {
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

async function settledAudiences(naming: Naming, room: Settling) {
  const { store, reader } = room;
  const stored = await store.audiences(reader.roomId);
  const unsettled = [...naming].filter(
    ([, { user }]) => !user.lifted && (stored.get(user.hash)?.cutOff ?? -1) < user.cutOff,
  );
  for (const [userId, { user, facts }] of unsettled) {
    await store.settle(reader.roomId, user.hash, user.cutOff, await acquaintedServers(userId, user, facts, room));
  }
  const anyNew = unsettled.length > 0;
  return { audiences: anyNew ? await store.audiences(reader.roomId) : stored, anyNew };
}

/** Someone who was given power and never came is in no state after a re-root, and still in the history before it. */
function formerSubjectsOf(audiences: Map<string, Audience>, subjects: Map<string, Subject>, erasures: ErasureWatch) {
  const present = new Set([...subjects.values()].map(({ user }) => user.hash));
  const former = new Map<string, Subject>();
  for (const [hash, { acquainted, latecomer }] of audiences) {
    const user = present.has(hash) ? undefined : erasures.findByHash(hash);
    if (user) former.set(hash, { user, acquainted, latecomer, pins: { reasons: [], members: [] }, tainted: new Set() });
  }
  return former;
}

/** For `lethe rooms`: the pins as a server that is a stranger to everyone meets them. */
async function storePins(
  { store, serverName }: { store: RoomStore; serverName: string },
  roomId: string,
  subjects: Map<string, Subject>,
  audiences: Map<string, Audience>,
): Promise<void> {
  const active = [...subjects].filter(([, { user }]) => !user.lifted);
  const hidden = hideable(new Map(active.map(([userId, { pins }]) => [userId, pins])));
  for (const [userId, { user, pins, latecomer }] of active) {
    const stored = audiences.get(user.hash);
    const reasons: PinReason[] = [...pins.reasons];
    if (pins.members.some((member) => !hidden.has(member))) reasons.push("other_member");
    if (reasons.join() !== stored?.pins.join()) await store.setPins(roomId, user.hash, reasons);
    const remote = serverOf(userId) !== serverName;
    if (remote !== stored?.remote || latecomer !== stored.latecomer) {
      await store.setTraits(roomId, user.hash, { remote, latecomer });
    }
  }
}
