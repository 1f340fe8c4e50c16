// Spec: Appendices, "Signing JSON"; Server-Server API, "Signing Events".
import { createPublicKey, type KeyObject, sign, verify } from "node:crypto";
import { LRUCache } from "lru-cache";
import { fromBase64, toBase64 } from "./base64.js";
import { canonicalJson } from "./canonical-json.js";
import { contentHash } from "./hashes.js";
import { type JsonObject, objectAt, stringAt, without } from "./json.js";
import { redact } from "./redaction.js";
import type { RoomVersion } from "./room-versions.js";
import type { SigningKey } from "./signing-keys.js";

export { parseSigningKeys, type SigningKey, signingKeyFromSeed } from "./signing-keys.js";

const PUBLIC_KEY = /^[A-Za-z0-9+/_-]{43}=?$/;

const publicKeys = new LRUCache<string, KeyObject>({
  max: 4096,
  memoMethod: (text) =>
    createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x: fromBase64(text).toString("base64url") } }),
});

/** The bare signature over an object. */
export function signatureOf(object: JsonObject, key: SigningKey): string {
  return toBase64(sign(null, signedBytes(object), key.privateKey));
}

/** A malformed key or signature is a failed check, not an error. */
export function verifySignature(object: JsonObject, keyId: string, signature: string, publicKey: string): boolean {
  if (!keyId.startsWith("ed25519:") || !PUBLIC_KEY.test(publicKey)) return false;
  return verify(null, signedBytes(object), publicKeys.memo(publicKey), fromBase64(signature));
}

/** A copy with one more signature. */
export function signJson(object: JsonObject, serverName: string, key: SigningKey): JsonObject {
  return withSignature(object, serverName, key.id, signatureOf(object, key));
}

export function verifyJson(object: JsonObject, serverName: string, keyId: string, publicKey: string): boolean {
  const signature = stringAt(objectAt(objectAt(object, "signatures"), serverName), keyId);
  return signature !== undefined && verifySignature(object, keyId, signature, publicKey);
}

/** A copy with one more signature, and its hashes as they were. */
export function signEvent(event: JsonObject, version: RoomVersion, serverName: string, key: SigningKey): JsonObject {
  return withSignature(event, serverName, key.id, signatureOf(redact(event, version), key));
}

/** For a new or altered event: a copy with a fresh content hash, and no signature but this one. */
export function hashAndSignEvent(
  event: JsonObject,
  version: RoomVersion,
  serverName: string,
  key: SigningKey,
): JsonObject {
  return signEvent({ ...event, hashes: { sha256: contentHash(event) }, signatures: {} }, version, serverName, key);
}

/** Covers the redacted form only. `hasValidContentHash` vouches for the rest. */
export function verifyEventSignature(
  event: JsonObject,
  version: RoomVersion,
  serverName: string,
  keyId: string,
  publicKey: string,
): boolean {
  return verifyJson(redact(event, version), serverName, keyId, publicKey);
}

function signedBytes(object: JsonObject): Buffer {
  return Buffer.from(canonicalJson(without(object, ["signatures", "unsigned"])));
}

function withSignature(object: JsonObject, serverName: string, keyId: string, signature: string): JsonObject {
  const signatures = objectAt(object, "signatures");
  const ours = { ...objectAt(signatures, serverName), [keyId]: signature };
  return { ...object, signatures: { ...signatures, [serverName]: ours } };
}
