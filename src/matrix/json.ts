import { isUtf8 } from "node:buffer";
import { badJson, notJson } from "./errors.js";
import { parseExactly } from "./exact-parser.js";
import { isObject, type Json, type JsonObject } from "./json-value.js";

export { ExactNumber } from "./exact-number.js";
export * from "./json-value.js";

/**
 * A float, or an integer of 16 digits or more, where a value could stand. Text inside a string can match as well,
 * which costs only time. The closing delimiter keeps IDs such as `@a:127.0.0.1` from doing so.
 */
const INEXACT_NUMBER = /(?:^|[:,[])[ \t\n\r]*-?\d(?:\d*[.eE][\d.eE+-]+|\d{15}\d*)[ \t\n\r]*(?:[,\]}]|$)/;

/** Parses without losing anything that a signature covers. Nesting is limited only by memory. */
export function parseJson(input: string | Buffer): Json {
  if (typeof input !== "string" && !isUtf8(input)) throw notJson();
  const text = input.toString();
  try {
    return INEXACT_NUMBER.test(text) ? parseExactly(text) : JSON.parse(text);
  } catch {
    throw notJson();
  }
}

export function parseObject(input: string | Buffer): JsonObject {
  const value = parseJson(input);
  if (!isObject(value)) throw badJson("The body is not a JSON object");
  return value;
}
