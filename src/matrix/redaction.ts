import { isObject, type Json, type JsonObject, objectAt, stringAt } from "./json.js";
import type { Kept, RoomVersion } from "./room-versions.js";

/** The part of an event that its ID and signatures cover. Shares nested values with `event`; drops `unsigned`. */
export function redact(event: JsonObject, version: RoomVersion, leftOut?: "signatures"): JsonObject {
  const rules = version.redaction;
  const redacted: JsonObject = {};
  for (const key of rules.keys) {
    if (key !== leftOut && Object.hasOwn(event, key)) redacted[key] = event[key] as Json;
  }
  const type = stringAt(event, "type") ?? "";
  const kept = Object.hasOwn(rules.content, type) ? rules.content[type] : undefined;
  const content = kept ? prune(objectAt(event, "content") ?? {}, kept) : {};
  const relation = rules.keepsRelations && kept !== true && objectAt(objectAt(event, "content"), "m.relates_to");
  const keptRelation = relation ? prune(relation, { rel_type: true, event_id: true }) : {};
  if (Object.keys(keptRelation).length > 0) content["m.relates_to"] = keptRelation;
  redacted.content = content;
  return redacted;
}

function prune(object: JsonObject, kept: Kept): JsonObject {
  if (kept === true) return { ...object };
  const pruned: JsonObject = {};
  for (const [key, inner] of Object.entries(kept)) {
    const value = object[key];
    if (value === undefined) continue;
    if (inner === true) pruned[key] = value;
    // The spec is silent on a `third_party_invite` without `signed`. Synapse keeps it, empty.
    else if (isObject(value)) pruned[key] = prune(value, inner);
  }
  return pruned;
}
