import { canonicalJson } from "../matrix/canonical-json.js";
import { ExactNumber, isObject, type Json, type JsonObject, parseJson } from "../matrix/json.js";
import { members } from "../matrix/json-slices.js";

const ONLY_AGE = /"unsigned":\{(?:"age(?:_ts)?":-?\d+)?\}/y;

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

function isPlainlyAllowed(text: string): boolean {
  if (text.includes("\\u00")) return false;
  const at = text.indexOf('"unsigned"');
  if (at === -1) return true;
  ONLY_AGE.lastIndex = at;
  return ONLY_AGE.test(text) && !text.includes('"unsigned"', ONLY_AGE.lastIndex);
}

/** The same for an event's bytes, of which `text` is the decoding. The signed part stays exactly as it came. */
export function trimUnsigned(bytes: Buffer, text: string): Buffer | undefined {
  if (!text.startsWith("{")) return undefined;
  if (isPlainlyAllowed(text)) return bytes;
  const pieces: Buffer[] = [];
  let done = 0;
  for (const { key, start, end } of members(bytes, 0)) {
    if (key !== "unsigned") continue;
    pieces.push(
      bytes.subarray(done, start),
      Buffer.from(canonicalJson(allowed(parseJson(bytes.subarray(start, end))))),
    );
    done = end;
  }
  return done === 0 ? bytes : Buffer.concat([...pieces, bytes.subarray(done)]);
}
