import { serverOf } from "../../matrix/ids.js";
import { stringAt } from "../../matrix/json.js";
import { PowerLevels } from "../../matrix/power-levels.js";
import { CREATE, JOIN_RULES, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { type Fact, stateSlot } from "../../rewrite/facts.js";
import type { Room } from "../../rooms/room.js";
import type { RoomKind } from "../../store/upkeep.js";

const ADMIN_LEVEL = 100;

export function kindOf(room: Room, serverName: string, isErased: (userId: string) => boolean): RoomKind {
  if (!room.versionKnown) return "unknown_version";
  if (room.state.has(stateSlot("m.room.tombstone"))) return "replaced";
  if (isDirectChat(room)) return "direct";
  for (const { membership, sender } of room.state.values()) {
    if (membership === "join" && serverOf(sender) === serverName && !isErased(sender)) return "room";
  }
  return "abandoned";
}

/** Whether `unpin: auto` opens such a room. Newcomers to a successor may want to read the room that it replaced. */
export const opensByItself = (kind: RoomKind) => kind === "room" || kind === "replaced";

/** Two people and nobody else, ever, in a room that a client made as a direct chat. */
function isDirectChat(room: Room): boolean {
  const members: string[] = [];
  for (const { type, stateKey = "" } of room.state.values()) {
    if (type === MEMBER && members.push(stateKey) > 2) return false;
  }
  const joinRule = stringAt(room.state.get(stateSlot(JOIN_RULES))?.settings, "join_rule");
  if (members.length < 2 || joinRule !== "invite") return false;
  const facts = [...room.facts.values()];
  return facts.some(({ direct }) => direct) || beganAsEquals(room, members, facts);
}

/** Erasing a user on Synapse wipes `is_direct` from their invitation. The shape that clients give such a room stays. */
function beganAsEquals({ state, version }: Room, members: readonly string[], facts: readonly Fact[]): boolean {
  const create = state.get(stateSlot(CREATE));
  if (!create || state.has(stateSlot("m.room.name"))) return false;
  const [first] = facts.filter(({ type }) => type === POWER_LEVELS).sort((a, b) => a.depth - b.depth);
  const levels = new PowerLevels(version, { sender: create.sender, content: create.settings ?? {} }, first?.settings);
  return members.every((member) => levels.of(member) >= ADMIN_LEVEL);
}
