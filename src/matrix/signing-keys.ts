import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { fromBase64, toBase64 } from "./base64.js";

export interface SigningKey {
  /** Such as `ed25519:abc`. */
  readonly id: string;
  readonly privateKey: KeyObject;
  /** Unpadded base64. */
  readonly publicKey: string;
}

const KEY_BYTES = 32;
/** RFC 8410: what comes before the seed in an Ed25519 PKCS #8 key. */
const PKCS8_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");
const SEED = /^[A-Za-z0-9+/_-]{43}=?$/;
const KEY_ID = /^ed25519:[\w.+/=-]+$/;
const PEM_BEGIN = /^-----BEGIN (.*)-----$/;
/** Tuwunel prints its key in quotes, in a code block, under a line that says how long that took. */
const TUWUNEL_KEY = /^"?([A-Za-z0-9+/]{64,}={0,2})"?$/;
const TUWUNEL_WRAPPING = /^(?:Query completed in .*:|```(?:rs)?)$/;
/** The length and the version come before this, and differ with whether the public key follows the seed. */
const PKCS8_VERSION_END = 5;

export function signingKeyFromSeed(id: string, seed: Buffer): SigningKey {
  if (seed.length !== KEY_BYTES) throw new RangeError(`An Ed25519 seed is ${KEY_BYTES} bytes long`);
  const privateKey = createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: "der", type: "pkcs8" });
  const spki = createPublicKey(privateKey).export({ format: "der", type: "spki" });
  return { id, privateKey, publicKey: toBase64(spki.subarray(-KEY_BYTES)) };
}

/**
 * Reads a key file of Synapse's or Dendrite's, or what Tuwunel prints, giving at least one key, in the file's order.
 * Errors quote nothing from the file: in a garbled one, any word may be the secret.
 */
export function parseSigningKeys(text: string): SigningKey[] {
  const lines = text.split(/\r\n|\r|\n/).map((line) => line.trim());
  const keys: SigningKey[] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index];
    if (!line || TUWUNEL_WRAPPING.test(line)) continue;
    const label = PEM_BEGIN.exec(line)?.[1];
    if (label === undefined) {
      keys.push(readKeyLine(line, index + 1));
      continue;
    }
    const end = lines.indexOf(`-----END ${label}-----`, index);
    if (end < 0) throw lineError(index + 1, "this PEM block has no END line");
    if (label === "MATRIX PRIVATE KEY") keys.push(readPemBlock(lines.slice(index + 1, end), index + 1));
    index = end;
  }
  if (keys.length === 0) {
    throw new Error('no signing key found: expected a line "ed25519 <version> <seed>" or a MATRIX PRIVATE KEY block');
  }
  return keys;
}

function readKeyLine(line: string, lineNumber: number): SigningKey {
  const record = TUWUNEL_KEY.exec(line)?.[1];
  if (record !== undefined) return readTuwunelKey(fromBase64(record), lineNumber);
  const [algorithm, version, seed, ...rest] = line.split(/\s+/);
  if (seed === undefined || rest.length > 0) throw lineError(lineNumber, 'expected "ed25519 <version> <seed>"');
  return readKey(`${algorithm}:${version}`, seed, lineNumber);
}

/** The key's version, the byte 0xFF, and PKCS #8. Node cannot read the form of that which older releases wrote. */
function readTuwunelKey(record: Buffer, lineNumber: number): SigningKey {
  const versionEnd = record.indexOf(0xff);
  const der = record.subarray(versionEnd + 1);
  const seedAt = PKCS8_PREFIX.length;
  const isEd25519 = der.subarray(PKCS8_VERSION_END, seedAt).equals(PKCS8_PREFIX.subarray(PKCS8_VERSION_END));
  const isWhole = der[1] === der.length - 2;
  if (versionEnd < 1 || !isEd25519 || !isWhole) {
    throw lineError(lineNumber, 'expected "ed25519 <version> <seed>", or the whole of the key that Tuwunel prints');
  }
  const id = `ed25519:${record.toString("latin1", 0, versionEnd)}`;
  return readKey(id, toBase64(der.subarray(seedAt, seedAt + KEY_BYTES)), lineNumber);
}

function readPemBlock(lines: string[], lineNumber: number): SigningKey {
  const id = lines.map((line) => /^Key-ID:\s*(.*)$/i.exec(line)?.[1]).find(Boolean);
  if (id === undefined) throw lineError(lineNumber, "this PEM block has no Key-ID header");
  return readKey(id, lines.filter((line) => !line.includes(":")).join(""), lineNumber);
}

function readKey(id: string, seed: string, lineNumber: number): SigningKey {
  if (!id.startsWith("ed25519:")) throw lineError(lineNumber, "the key's algorithm must be ed25519");
  if (!KEY_ID.test(id)) throw lineError(lineNumber, "the key's version should be letters, digits and underscores");
  if (!SEED.test(seed)) throw lineError(lineNumber, `the key's seed must be ${KEY_BYTES} bytes in base64`);
  return signingKeyFromSeed(id, fromBase64(seed));
}

function lineError(lineNumber: number, problem: string): Error {
  return new Error(`line ${lineNumber}: ${problem}`);
}
