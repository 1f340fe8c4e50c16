import { badJson, type MatrixError } from "./errors.js";
import { eventIdOf } from "./hashes.js";
import { ExactNumber, isObject, type Json, type JsonObject } from "./json.js";
import type { RoomVersion } from "./room-versions.js";

/** An event, read the same way in every room version. Only its shape is checked, not its hashes or signatures. */
export interface Pdu {
  /** The event as it came. Hash, sign and forward this, never the fields below. */
  readonly json: JsonObject;
  readonly id: string;
  readonly roomId: string;
  readonly type: string;
  readonly sender: string;
  readonly stateKey: string | undefined;
  readonly content: JsonObject;
  /** Approximate beyond 2^53, as is `timestamp`. */
  readonly depth: number;
  readonly timestamp: number;
  readonly prevEvents: readonly string[];
  readonly authEvents: readonly string[];
}

export function readPdu(json: Json, version: RoomVersion): Pdu {
  if (!isObject(json)) throw badJson("An event is not a JSON object");
  const content = json.content === undefined ? {} : json.content;
  if (!isObject(content)) throw malformed("content");
  const type = readString(json, "type");
  const stateKey = json.state_key === undefined ? undefined : readString(json, "state_key");
  const id = eventIdOf(json, version);
  // A later event of the same type carries a room_id, and must not pass for the start of another room.
  const foundsRoom =
    version.roomIdIsCreateHash && type === "m.room.create" && stateKey === "" && json.room_id === undefined;
  // Such a room (MSC4242) is of no known version, but must be read to learn whether it names an erased user.
  const inStateDag = json.auth_events === undefined && Array.isArray(json.prev_state_events);
  return {
    json,
    id,
    roomId: foundsRoom ? `!${id.slice(1)}` : readString(json, "room_id"),
    type,
    sender: readString(json, "sender"),
    stateKey,
    content,
    depth: readApproximately(json, "depth"),
    timestamp: readApproximately(json, "origin_server_ts"),
    prevEvents: readReferences(json, "prev_events", version),
    authEvents: inStateDag ? [] : readReferences(json, "auth_events", version),
  };
}

function readString(event: JsonObject, key: string): string {
  const value = event[key];
  if (typeof value !== "string") throw malformed(key);
  return value;
}

function readApproximately(event: JsonObject, key: string): number {
  const value = event[key];
  const number = value instanceof ExactNumber ? Number(value.text) : value;
  if (typeof number !== "number" || !Number.isFinite(number)) throw malformed(key);
  return number;
}

function readReferences(event: JsonObject, key: string, version: RoomVersion): string[] {
  const references = event[key];
  if (!Array.isArray(references)) throw malformed(key);
  return references.map((reference) => {
    const id = version.hashedEventIds ? reference : Array.isArray(reference) && reference[0];
    if (typeof id !== "string") throw malformed(key);
    return id;
  });
}

function malformed(key: string): MatrixError {
  return badJson(`An event's ${key} is missing or malformed`);
}
