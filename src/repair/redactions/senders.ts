import { isUserId } from "../../matrix/ids.js";
import { arrayAt, type Json, objectAt, valueAt } from "../../matrix/json.js";
import { CREATE, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import type { Room } from "../../rooms/room.js";
import { REDACTION } from "./walk.js";

/** The empty event that Synapse uses to tidy a room's graph, and that clients do not show. */
export const FILLER = "org.matrix.dummy_event";

type RoomState = Pick<Room, "state" | "version">;

/** Before version 10 a level may be a string. */
function levelAt(object: Json | undefined, key: string): number | undefined {
  const value = valueAt(object, key);
  const level = typeof value === "string" || typeof value === "number" ? Number(value) : Number.NaN;
  return Number.isNaN(level) ? undefined : level;
}

/**
 * In whose name a second redaction can go, by the room's state now. A server applies a redaction that comes from the
 * same server as its target, so the sender only has to be allowed to send one. Those `involved` come first, then the
 * moderators; a bystander's name is never used.
 */
export function senderFor(
  { state, version }: RoomState,
  involved: readonly (string | undefined)[],
  isOurs: (userId: string) => boolean,
): string | undefined {
  const create = state.get(stateSlot(CREATE));
  const levels = state.get(stateSlot(POWER_LEVELS))?.settings;
  const users = objectAt(levels, "users") ?? {};
  const others = arrayAt(create?.settings, "additional_creators") ?? [];
  const creators = version.privilegedCreators ? [create?.sender, ...others] : [];
  const power = (userId: string) =>
    creators.includes(userId) ? Infinity : (levelAt(users, userId) ?? levelAt(levels, "users_default") ?? 0);
  const levelFor = (type: string) =>
    levelAt(objectAt(levels, "events"), type) ?? levelAt(levels, "events_default") ?? 0;
  const needed = Math.max(levelFor(REDACTION), levelFor(FILLER));
  const isUser = (value: unknown): value is string => typeof value === "string" && isUserId(value);
  const moderators = [...creators, ...Object.keys(users)]
    .filter(isUser)
    .filter((userId) => power(userId) >= (levelAt(levels, "redact") ?? 50));
  const isJoined = (userId: string) => state.get(stateSlot(MEMBER, userId))?.membership === "join";
  return [...involved.filter(isUser), ...moderators].find(
    (userId) => isOurs(userId) && isJoined(userId) && power(userId) >= needed,
  );
}
