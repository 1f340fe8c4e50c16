// Spec: Server-Server API, "Publishing Keys".
import { isObject, type Json, objectAt, stringAt } from "./json.js";
import { verifyJson } from "./signing.js";

/** Anyone can name a key, and its ID is cached even if there is no such key. */
export const MAX_KEY_ID_LENGTH = 255;
const MAX_KEYS = 32;

export interface PublishedKey {
  /** Unpadded base64. */
  readonly publicKey: string;
  readonly validUntil: number;
  /** One of `old_verify_keys`, which vouches for old events and for no request. */
  readonly retired: boolean;
}

/** The keys of `server`, by ID. None unless the document is that server's, and signed with a key that it lists. */
export function keysIn(document: Json, server: string): Map<string, PublishedKey> {
  const keys = new Map<string, PublishedKey>();
  if (!isObject(document) || document.server_name !== server) return keys;
  const listed = (list: string) =>
    Object.entries(objectAt(document, list) ?? {})
      .filter(([keyId]) => keyId.length <= MAX_KEY_ID_LENGTH)
      .slice(0, MAX_KEYS);
  const validUntil = document.valid_until_ts;
  if (typeof validUntil !== "number") return keys;
  for (const [keyId, entry] of listed("verify_keys")) {
    const publicKey = stringAt(entry, "key");
    if (publicKey && verifyJson(document, server, keyId, publicKey))
      keys.set(keyId, { publicKey, validUntil, retired: false });
  }
  if (keys.size === 0) return keys;
  for (const [keyId, entry] of listed("old_verify_keys")) {
    const publicKey = stringAt(entry, "key");
    const expired = isObject(entry) ? entry.expired_ts : undefined;
    if (!publicKey || typeof expired !== "number" || keys.has(keyId)) continue;
    keys.set(keyId, { publicKey, validUntil: expired, retired: true });
  }
  return keys;
}

/** Whether a request that is signed with it now is to be believed. */
export function isCurrent(key: PublishedKey | undefined): key is PublishedKey {
  return key !== undefined && !key.retired && key.validUntil >= Date.now();
}
