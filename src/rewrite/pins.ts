import { serverOf } from "../matrix/ids.js";
import { objectAt, stringAt } from "../matrix/json.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { CREATE, JOIN_RULES, MEMBER, POLICY_TYPES, POWER_LEVELS } from "./event-parts.js";
import { type Fact, stateSlot } from "./facts.js";

/** Why no rewrite can hide a user in a room. */
export type PinReason = "still_joined" | "founder" | "power_levels" | "join_rules" | "other_member" | "policy_server";

const ROOM_PINS = new Map<string, PinReason>([
  [CREATE, "founder"],
  [POWER_LEVELS, "power_levels"],
  [JOIN_RULES, "join_rules"],
]);

export interface Pins {
  readonly reasons: readonly PinReason[];
  /** Members whose own membership is tainted. Each pins the room unless it is hidden too. */
  readonly members: readonly string[];
}

interface PinnedRoom {
  readonly serverName: string;
  readonly version: RoomVersion;
  readonly state: ReadonlyMap<string, Fact>;
  readonly facts: ReadonlyMap<string, Fact>;
}

/**
 * In versions 1 and 2 a stand-in keeps its ID, so the auth chain can be rewritten if every part of it is ours to sign
 * and no other server was handed a real copy with an invitation. The current power levels are the exception: the next
 * change to them would be judged against different levels on each side, and the room would split.
 */
function canRewriteChain(userId: string, naming: readonly Fact[], room: PinnedRoom): boolean {
  const isOurs = (id: string) => serverOf(id) === room.serverName;
  const levels = objectAt(room.state.get(stateSlot(POWER_LEVELS))?.settings, "users") ?? {};
  return (
    !room.version.hashedEventIds &&
    !Object.hasOwn(levels, userId) &&
    naming.every(
      (fact) => isOurs(fact.id) && isOurs(fact.sender) && (fact.type !== MEMBER || isOurs(fact.stateKey ?? "")),
    )
  );
}

/** The events of the current state and its auth chain that name a user, and the IDs of all that they taint. */
export interface Traces {
  readonly naming: readonly Fact[];
  readonly tainted: ReadonlySet<string>;
}

/** Only state that new events cite can pin, and nobody but the user cites the user's own membership. */
export function pinsOf(userId: string, { naming, tainted }: Traces, room: PinnedRoom): Pins {
  const reasons = new Set<PinReason>();
  if (room.state.get(stateSlot(MEMBER, userId))?.membership === "join") reasons.add("still_joined");
  // A stand-in lacks the policy server's signature, and servers soft-fail events without it.
  if (POLICY_TYPES.some((type) => stringAt(room.state.get(stateSlot(type))?.settings, "via"))) {
    reasons.add("policy_server");
  }
  if (canRewriteChain(userId, naming, room)) return { reasons: [...reasons].sort(), members: [] };

  const isCurrent = (fact: Fact) => room.state.get(stateSlot(fact.type, fact.stateKey))?.id === fact.id;
  const current = [...tainted].flatMap((id) => room.facts.get(id) ?? []).filter(isCurrent);
  const roomWide = current.flatMap((fact) => (fact.stateKey === "" ? (ROOM_PINS.get(fact.type) ?? []) : []));
  // Tainted settings taint whoever comes after them, which is no further reason.
  const memberships = (roomWide.length > 0 ? naming : current).filter((fact) => fact.type === MEMBER);
  const members = new Set(memberships.flatMap(({ stateKey }) => (stateKey && stateKey !== userId ? stateKey : [])));
  return { reasons: [...new Set([...reasons, ...roomWide])].sort(), members: [...members] };
}

/** Those of `candidates` who can be hidden together. A user who stays visible pins whoever their membership names. */
export function hideable(candidates: ReadonlyMap<string, Pins>): Set<string> {
  const hidden = new Set([...candidates].filter(([, pins]) => pins.reasons.length === 0).map(([userId]) => userId));
  for (let before = -1; before !== hidden.size; ) {
    before = hidden.size;
    for (const userId of hidden) {
      if (candidates.get(userId)?.members.some((member) => !hidden.has(member))) hidden.delete(userId);
    }
  }
  return hidden;
}
