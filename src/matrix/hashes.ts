// Spec: Server-Server API, "Signing Events".
import { hash } from "node:crypto";
import { fromBase64, toBase64 } from "./base64.js";
import { canonicalJson } from "./canonical-json.js";
import { badJson } from "./errors.js";
import { type JsonObject, objectAt, stringAt, without } from "./json.js";
import { redact } from "./redaction.js";
import type { RoomVersion } from "./room-versions.js";

/** The spec lists the first three. Synapse leaves out the others too, and it is the one that checks. */
const OUTSIDE_CONTENT_HASH = ["hashes", "signatures", "unsigned", "age_ts", "destinations", "outlier"];
const UNPADDED_LENGTH = 43;

type Alphabet = "base64" | "base64url";

/** The value for `hashes.sha256`. */
export function contentHash(event: JsonObject): string {
  return sha256(without(event, OUTSIDE_CONTENT_HASH));
}

/** False for an event that lost something to redaction, as well as for one that was tampered with. */
export function hasValidContentHash(event: JsonObject): boolean {
  const claimed = stringAt(objectAt(event, "hashes"), "sha256");
  return claimed !== undefined && toBase64(fromBase64(claimed)) === contentHash(event);
}

export function referenceHash(event: JsonObject, version: RoomVersion, alphabet: Alphabet = "base64"): string {
  return sha256(redact(event, version, "signatures"), alphabet);
}

export function eventIdOf(event: JsonObject, version: RoomVersion): string {
  if (version.hashedEventIds)
    return `$${referenceHash(event, version, version.urlSafeEventIds ? "base64url" : "base64")}`;
  const id = stringAt(event, "event_id");
  if (id === undefined) throw badJson("An event's event_id is missing or malformed");
  return id;
}

function sha256(object: JsonObject, alphabet: Alphabet = "base64"): string {
  return hash("sha256", canonicalJson(object), alphabet).slice(0, UNPADDED_LENGTH);
}
