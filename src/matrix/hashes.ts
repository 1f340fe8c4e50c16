// Spec: Server-Server API, "Signing Events".
import { createHash } from "node:crypto";
import { fromBase64, toBase64 } from "./base64.js";
import { canonicalJson } from "./canonical-json.js";
import { badJson } from "./errors.js";
import { type JsonObject, objectAt, stringAt, without } from "./json.js";
import { redact } from "./redaction.js";
import type { RoomVersion } from "./room-versions.js";

/** The spec lists the first three. Synapse leaves out the others too, and it is the one that checks. */
const OUTSIDE_CONTENT_HASH = ["hashes", "signatures", "unsigned", "age_ts", "destinations", "outlier"];

/** The value for `hashes.sha256`. */
export function contentHash(event: JsonObject): string {
  return toBase64(contentDigest(event));
}

/** False for an event that lost something to redaction, as well as for one that was tampered with. */
export function hasValidContentHash(event: JsonObject): boolean {
  const claimed = stringAt(objectAt(event, "hashes"), "sha256");
  return claimed !== undefined && fromBase64(claimed).equals(contentDigest(event));
}

export function referenceHash(event: JsonObject, version: RoomVersion): Buffer {
  return sha256(without(redact(event, version), ["signatures"]));
}

export function eventIdOf(event: JsonObject, version: RoomVersion): string {
  if (version.hashedEventIds) {
    const hash = referenceHash(event, version);
    return `$${version.urlSafeEventIds ? hash.toString("base64url") : toBase64(hash)}`;
  }
  const id = stringAt(event, "event_id");
  if (id === undefined) throw badJson("An event's event_id is missing or malformed");
  return id;
}

function contentDigest(event: JsonObject): Buffer {
  return sha256(without(event, OUTSIDE_CONTENT_HASH));
}

function sha256(object: JsonObject): Buffer {
  return createHash("sha256").update(canonicalJson(object)).digest();
}
