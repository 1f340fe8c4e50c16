import { ExactNumber } from "./exact-number.js";

export type Json = null | boolean | number | string | ExactNumber | Json[] | JsonObject;

export interface JsonObject {
  [key: string]: Json;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

/** An own member only, so that a key such as `constructor` finds nothing that the sender did not put there. */
export function valueAt(value: Json | undefined, key: string): Json | undefined {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

export function objectAt(value: Json | undefined, key: string): JsonObject | undefined {
  const member = valueAt(value, key);
  return isObject(member) ? member : undefined;
}

export function stringAt(value: Json | undefined, key: string): string | undefined {
  const member = valueAt(value, key);
  return typeof member === "string" ? member : undefined;
}

export function arrayAt(value: Json | undefined, key: string): Json[] | undefined {
  const member = valueAt(value, key);
  return Array.isArray(member) ? member : undefined;
}

/** Assignment for keys that somebody else chose: plain assignment to `__proto__` would set the prototype. */
export function setMember(object: JsonObject, key: string, value: Json): void {
  if (key !== "__proto__") object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** A shallow copy that leaves out the given keys. */
export function without(object: JsonObject, keys: readonly string[]): JsonObject {
  const copy: JsonObject = {};
  for (const key of Object.keys(object)) {
    if (!keys.includes(key)) setMember(copy, key, object[key] as Json);
  }
  return copy;
}

/** A deep copy with every string and key mapped. Where two keys map to one, the later member wins. */
export function mapStrings(value: Json, fn: (text: string) => string): Json {
  const unfilled: (() => void)[] = [];
  const copyOf = (source: Json): Json => {
    if (typeof source === "string") return fn(source);
    if (Array.isArray(source)) {
      const copy: Json[] = [];
      unfilled.push(() => {
        for (const item of source) copy.push(copyOf(item));
      });
      return copy;
    }
    if (!isObject(source)) return source;
    const copy: JsonObject = {};
    unfilled.push(() => {
      for (const [key, member] of Object.entries(source)) setMember(copy, fn(key), copyOf(member));
    });
    return copy;
  };
  const root = copyOf(value);
  for (let fill = unfilled.pop(); fill; fill = unfilled.pop()) fill();
  return root;
}
