import { objectAt, stringAt, valueAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { scanJson } from "./mentions.js";
import { fieldsOf } from "./scrub/fields.js";

export const CREATE = "m.room.create";
export const MEMBER = "m.room.member";
export const POWER_LEVELS = "m.room.power_levels";
export const JOIN_RULES = "m.room.join_rules";
export const HISTORY_VISIBILITY = "m.room.history_visibility";
export const SERVER_ACL = "m.room.server_acl";
export const POLICY_TYPES = ["m.room.policy", "org.matrix.msc4284.policy"];
export const AUTHORISER = "join_authorised_via_users_server";

const AUTHORISING_TYPES = new Set([CREATE, MEMBER, POWER_LEVELS, JOIN_RULES, "m.room.third_party_invite"]);
const HASHED_EVENT_ID = /^\$[\w+/-]{43}$/;
/** Each can cost a reading from the homeserver. */
const MAX_POINTERS = 100;

/**
 * State that configures the room and says nothing of its sender, with the keys that redaction would lose. Without
 * them a server misreads the room: an empty ACL denies everyone, and a create event with no version means version 1.
 */
const ROOM_SETTINGS = new Map<string, readonly string[]>([
  [CREATE, ["room_version", "m.federate", "type", "predecessor"]],
  [POWER_LEVELS, ["invite", "notifications"]],
  [JOIN_RULES, ["allow"]],
  [HISTORY_VISIBILITY, []],
  [SERVER_ACL, ["allow", "deny", "allow_ip_literals"]],
  ["m.room.encryption", ["algorithm", "rotation_period_ms", "rotation_period_msgs"]],
  ["m.room.guest_access", ["guest_access"]],
  ...POLICY_TYPES.map((type) => [type, ["via", "public_key", "public_keys"]] as const),
]);

export function settingKeys(event: { type: string; stateKey: string | undefined }): readonly string[] | undefined {
  return event.stateKey === "" ? ROOM_SETTINGS.get(event.type) : undefined;
}

export function authoriserOf(event: Pdu): string | undefined {
  return event.type === MEMBER ? stringAt(event.content, AUTHORISER) : undefined;
}

export function membershipOf(event: Pdu): string | undefined {
  return event.type === MEMBER && event.stateKey !== undefined ? stringAt(event.content, "membership") : undefined;
}

/**
 * The users whom an event cannot be served without naming: those in its redacted form, needed to authorise it, or in a
 * setting that the room cannot do without.
 */
export function boundNames(event: Pdu, version: RoomVersion): string[] {
  const found = new Set([event.sender]);
  if (event.type === MEMBER && event.stateKey) found.add(event.stateKey);
  const authoriser = authoriserOf(event);
  if (authoriser) found.add(authoriser);
  const add = (userId: string) => void found.add(userId);
  scanJson(redact(event.json, version), add);
  if (event.type === CREATE && event.stateKey === "") scanJson(event.content, add);
  for (const key of settingKeys(event) ?? []) scanJson(event.content[key] ?? null, add);
  return [...found];
}

/** Whether the auth rules could need `cited` for this event. Dendrite accepts an event that cites any other as well. */
export function mayAuthorise(cited: Pdu, event: Pdu, version: RoomVersion): boolean {
  if (cited.stateKey === "" && [CREATE, POWER_LEVELS, JOIN_RULES].includes(cited.type)) return true;
  const about = cited.type === MEMBER ? cited.stateKey : cited.sender;
  return about !== undefined && boundNames(event, version).includes(about);
}

export function replyTarget(event: Pdu): string | undefined {
  return stringAt(objectAt(objectAt(event.content, "m.relates_to"), "m.in_reply_to"), "event_id");
}

/** Whether the reply is only what a thread's message carries for clients that know no threads. */
export function isThreadFallback(event: Pdu): boolean {
  const relation = objectAt(event.content, "m.relates_to");
  return stringAt(relation, "rel_type") === "m.thread" && valueAt(relation, "is_falling_back") === true;
}

/** The event that this one has the given relation to. */
export function relatedEvent(event: Pdu, type: "m.replace" | "m.thread"): string | undefined {
  const relation = objectAt(event.content, "m.relates_to");
  return stringAt(relation, "rel_type") === type ? stringAt(relation, "event_id") : undefined;
}

/** Whether it is state that no event cites as its authority, so that a stand-in can take its place in the state. */
export function isFreeState({ type, stateKey }: Pick<Pdu, "type" | "stateKey">): boolean {
  return stateKey !== undefined && !AUTHORISING_TYPES.has(type);
}

/** The events that a piece of state points at, as a list of pinned messages does. The last ones are the newest. */
export function pointedAt(event: Pdu): string[] {
  if (!isFreeState(event)) return [];
  const ids = fieldsOf(event.content).flatMap(({ text }) => (HASHED_EVENT_ID.test(text) ? text : []));
  return ids.slice(-MAX_POINTERS);
}

/** The events that this one edits, reacts to, replies to, threads under, redacts or points at. */
export function relationTargets(event: Pdu): string[] {
  const redacts =
    event.type === "m.room.redaction" ? [stringAt(event.json, "redacts"), stringAt(event.content, "redacts")] : [];
  const targets = [stringAt(objectAt(event.content, "m.relates_to"), "event_id"), replyTarget(event), ...redacts];
  return [...new Set([...targets, ...pointedAt(event)])].filter(
    (id): id is string => id?.startsWith("$") === true && id !== event.id,
  );
}

/** Everything that could be a user ID, anywhere in the event but `unsigned`. */
export function userIdsIn(event: Pdu): string[] {
  const found = new Set([event.sender]);
  if (event.type === MEMBER && event.stateKey) found.add(event.stateKey);
  scanJson({ ...event.json, unsigned: null }, (userId) => found.add(userId));
  return [...found];
}
