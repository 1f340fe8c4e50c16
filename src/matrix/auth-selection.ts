// Spec: Server-Server API, "Auth events selection".
import { type JsonObject, objectAt, stringAt } from "./json.js";
import type { RoomVersion } from "./room-versions.js";

/** The parts of an event that decide whether it is allowed. */
export interface Proposal {
  readonly sender: string;
  readonly type: string;
  readonly stateKey?: string | undefined;
  readonly content: JsonObject;
}

export type StateKey = readonly [type: string, stateKey: string];

const MEMBER = "m.room.member";

/** The state that an event may cite. Servers reject one that cites anything else. */
export function authKeysOf({ sender, type, stateKey, content }: Proposal, version: RoomVersion): StateKey[] {
  const keys: StateKey[] = version.roomIdIsCreateHash ? [] : [["m.room.create", ""]];
  keys.push(["m.room.power_levels", ""]);
  const members = new Set([sender]);
  if (type === MEMBER && stateKey !== undefined) {
    const membership = stringAt(content, "membership") ?? "";
    members.add(stateKey);
    if (["join", "invite", "knock"].includes(membership)) keys.push(["m.room.join_rules", ""]);
    const token = stringAt(objectAt(objectAt(content, "third_party_invite"), "signed"), "token");
    if (membership === "invite" && token !== undefined) keys.push(["m.room.third_party_invite", token]);
    const authoriser = version.restrictedJoins ? stringAt(content, "join_authorised_via_users_server") : undefined;
    if (membership === "join" && authoriser !== undefined) members.add(authoriser);
  }
  return [...keys, ...[...members].map((userId) => [MEMBER, userId] as const)];
}
