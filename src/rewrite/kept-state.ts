// What a stranger still gets of the state that an erased user set.
import { type Json, type JsonObject, stringAt, valueAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";

type Slot = Pick<Pdu, "type" | "stateKey">;
export type State = Pick<Pdu, "type" | "stateKey" | "content">;

const POLICY_RULES = ["m.policy.rule", "m.room.rule", "org.matrix.mjolnir.rule"].flatMap((prefix) =>
  ["user", "room", "server"].map((kind) => `${prefix}.${kind}`),
);

/** State that runs the room, with the keys that hold IDs, numbers and switches rather than anybody's words. */
const RUNNING_STATE = new Map<string, readonly string[]>([
  ["m.room.retention", ["min_lifetime", "max_lifetime"]],
  ["org.matrix.msc1763.retention", ["min_lifetime", "max_lifetime"]],
  ["m.space.child", ["via", "order", "suggested"]],
  ["m.space.parent", ["via", "canonical"]],
  ["m.room.pinned_events", ["pinned"]],
  ["m.room.tombstone", ["replacement_room", "body"]],
  ["m.room.canonical_alias", ["alias", "alt_aliases"]],
  ["m.room.aliases", ["aliases"]],
  ["org.matrix.room.preview_urls", ["disable"]],
  ["io.element.functional_members", ["service_members"]],
  ["m.member_hints", ["service_members"]],
  ["org.matrix.msc3946.room_predecessor", ["predecessor_room_id", "last_known_event_id", "via_servers"]],
  ...POLICY_RULES.map((type) => [type, ["entity", "recommendation", "expiry"]] as const),
]);

/** What homeservers write in the tombstone of an upgrade. Any other text is its sender's. */
const STOCK_TOMBSTONE = "This room has been replaced";

/** The state that `room_details` is about, and the key of each that a room's summary repeats. */
export const ROOM_DETAILS = new Map([
  ["m.room.name", "name"],
  ["m.room.topic", "topic"],
  ["m.room.avatar", "url"],
]);

export const isRoomDetail = ({ type, stateKey }: Slot): boolean => stateKey === "" && ROOM_DETAILS.has(type);

const isToken = (value: Json) =>
  typeof value === "string" ? !/\s/.test(value) : typeof value === "number" || typeof value === "boolean";

function holdsNoWords(key: string, value: Json): boolean {
  if (key === "body") return value === STOCK_TOMBSTONE;
  return Array.isArray(value) ? value.every(isToken) : isToken(value);
}

/** The part of the content that runs the room. Nothing for an event that is not of such a type. */
export function runningValues(event: State): JsonObject | undefined {
  const keys = event.stateKey === undefined ? undefined : RUNNING_STATE.get(event.type);
  if (!keys) return undefined;
  const values: JsonObject = {};
  for (const key of keys) {
    const value = valueAt(event.content, key);
    if (value !== undefined && holdsNoWords(key, value)) values[key] = value;
  }
  return values;
}

/** Whether the event runs the room and does nothing else. */
export function onlyRunsRoom(event: State): boolean {
  const values = runningValues(event);
  return values !== undefined && Object.keys(values).length === Object.keys(event.content).length;
}

/** As much of a state event's content as its stand-in could keep, the room's settings aside. */
export function keepableValues(event: State): JsonObject | undefined {
  return isRoomDetail(event) ? event.content : runningValues(event);
}

/** The words that an upgrade repeats in the new room under the name of whoever makes it: a detail, or a ban's reason. */
export function repeatedWords(event: State): string | undefined {
  const isBan = event.type === "m.room.member" && event.content.membership === "ban";
  const key = isBan ? "reason" : event.stateKey === "" && ROOM_DETAILS.get(event.type);
  return (key && stringAt(event.content, key)) || undefined;
}
