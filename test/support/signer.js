// Matrix signatures made with tweetnacl. Shares no code with src/, so that it can judge it.
import { randomBytes } from "node:crypto";
import nacl from "tweetnacl";
import { request } from "./http.js";

export const unpadded = (bytes) => Buffer.from(bytes).toString("base64").replace(/=+$/, "");

/** Canonical JSON, for values whose numbers are all safe integers. */
export function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  keys.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`).join(",")}}`;
}

/** `{ id, seed, publicKey, secretKey, file }`: `publicKey` is base64, and `file` is the text of a Synapse key file. */
export function signingKey(seed = randomBytes(32), version = `t${randomBytes(3).toString("hex")}`) {
  const { publicKey, secretKey } = nacl.sign.keyPair.fromSeed(new Uint8Array(seed));
  const file = `ed25519 ${version} ${unpadded(seed)}\n`;
  return { id: `ed25519:${version}`, seed, publicKey: unpadded(publicKey), secretKey, file };
}

function signedPart({ signatures: _signatures, unsigned: _unsigned, ...rest }) {
  return new TextEncoder().encode(canonical(rest));
}

// Below, a `server` is anything with `{ name, key }`, a test homeserver included.

export function signJson(object, { name, key }) {
  const signature = unpadded(nacl.sign.detached(signedPart(object), key.secretKey));
  return { ...object, signatures: { ...object.signatures, [name]: { [key.id]: signature } } };
}

export function isSignedBy(object, { name, key }) {
  const signature = object.signatures?.[name]?.[key.id];
  if (!signature) return false;
  const bytes = (text) => new Uint8Array(Buffer.from(text, "base64"));
  return nacl.sign.detached.verify(signedPart(object), bytes(signature), bytes(key.publicKey));
}

/** The value of an Authorization header for a request from `server`. */
export function xMatrix(server, destination, method, uri, content) {
  const { signatures } = signJson({ method, uri, origin: server.name, destination, content }, server);
  const sig = signatures[server.name][server.key.id];
  return `X-Matrix origin="${server.name}",destination="${destination}",key="${server.key.id}",sig="${sig}"`;
}

/**
 * A signed federation request from one server to another; answers as `request` does. It goes to `to`'s public port,
 * unless `via` gives another base URL: `{ via: home.url }` shows what the homeserver itself would answer.
 */
export function federationRequest(from, to, method, uri, { body, via = `https://${to.name}` } = {}) {
  return request(via, method, uri, { body, headers: { authorization: xMatrix(from, to.name, method, uri, body) } });
}
