import type { Proposal } from "../../matrix/auth-selection.js";
import { type JsonObject, objectAt, without } from "../../matrix/json.js";
import { AUTHORISER, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";

/** They say how a member first got in, and would need the same events to be cited again. */
export const ADMISSION_KEYS = [AUTHORISER, "third_party_invite"];

export function membership(sender: string, target: string, kind: string, content: JsonObject = {}): Proposal {
  return { sender, type: MEMBER, stateKey: target, content: { ...content, membership: kind } };
}

export function powerLevels(sender: string, content: JsonObject): Proposal {
  return { sender, type: POWER_LEVELS, stateKey: "", content };
}

/** The content of power levels, less some users' entries. */
export function withoutUsers(levels: JsonObject, isDropped: (userId: string) => boolean): JsonObject {
  const users = objectAt(levels, "users");
  return users ? { ...levels, users: without(users, Object.keys(users).filter(isDropped)) } : levels;
}
