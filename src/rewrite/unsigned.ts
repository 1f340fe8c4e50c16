import { canonicalJson } from "../matrix/canonical-json.js";
import { ExactNumber, isObject, type Json, type JsonObject, parseJson } from "../matrix/json.js";
import { members } from "../matrix/json-slices.js";

const UNSIGNED = '"unsigned"';
const ONLY_AGE = /"unsigned":\{(?:"age(?:_ts)?":-?\d+)?\}/y;
/** With no object inside it and one brace after it, it can only be the event's own, and last, as homeservers write it. */
const FLAT_AND_LAST = /"unsigned":(\{[^{}\\\u0080-\uffff]*\})\}$/y;

/** `unsigned` is outside hash and signature, and can carry earlier content and senders. Only the age survives. */
function allowed(unsigned: Json): JsonObject {
  const kept: JsonObject = {};
  for (const key of ["age", "age_ts"]) {
    const value = isObject(unsigned) ? unsigned[key] : undefined;
    if (typeof value === "number" || value instanceof ExactNumber) kept[key] = value;
  }
  return kept;
}

export function withAllowedUnsigned(event: JsonObject): JsonObject {
  return event.unsigned === undefined ? event : { ...event, unsigned: allowed(event.unsigned) };
}

function allowedBytes(unsigned: string | Buffer): Buffer {
  return Buffer.from(canonicalJson(allowed(parseJson(unsigned))));
}

/** Spares most events the walk through their members. Nothing if the text leaves any doubt where `unsigned` is. */
function trimPlainly(bytes: Buffer, text: string): Buffer | undefined {
  if (text.includes("\\u00")) return undefined;
  const at = text.indexOf(UNSIGNED);
  if (at === -1) return bytes;
  if (text.includes(UNSIGNED, at + 1)) return undefined;
  ONLY_AGE.lastIndex = at;
  if (ONLY_AGE.test(text)) return bytes;
  FLAT_AND_LAST.lastIndex = at;
  const unsigned = text[at - 1] === "," ? FLAT_AND_LAST.exec(text)?.[1] : undefined;
  if (unsigned === undefined) return undefined;
  return Buffer.concat([bytes.subarray(0, -unsigned.length - 1), allowedBytes(unsigned), bytes.subarray(-1)]);
}

/** The same for an event's bytes, of which `text` is the decoding. The signed part stays exactly as it came. */
export function trimUnsigned(bytes: Buffer, text: string): Buffer | undefined {
  if (!text.startsWith("{")) return undefined;
  const trimmed = trimPlainly(bytes, text);
  if (trimmed) return trimmed;
  const pieces: Buffer[] = [];
  let done = 0;
  for (const { key, start, end } of members(bytes, 0)) {
    if (key !== "unsigned") continue;
    pieces.push(bytes.subarray(done, start), allowedBytes(bytes.subarray(start, end)));
    done = end;
  }
  return done === 0 ? bytes : Buffer.concat([...pieces, bytes.subarray(done)]);
}
