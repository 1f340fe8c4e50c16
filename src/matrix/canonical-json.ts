// Spec: Appendices, "Canonical JSON".
import { ExactNumber, pythonFloat } from "./exact-number.js";
import type { Json, JsonObject } from "./json-value.js";

const MAY_NEED_ESCAPES = /[^ !#-[\]-\ud7ff\ue000-\uffff]/;
const SURROGATE = /[\ud800-\udfff]/;
/** Up to this many keys, sorting by insertion costs less than setting up the built-in sort. */
const FEW_KEYS = 16;

/** A container that is partly written. An array has no `keys`. */
interface Open {
  readonly container: Json[] | JsonObject;
  readonly keys: string[] | undefined;
  readonly parent: Open | undefined;
  written: number;
}

/** Lossless JSON in any key order. The built-in is much faster, and gives up on an exact number or deep nesting. */
export function stringifyJson(value: Json, indent?: number): string {
  try {
    return JSON.stringify(value, undefined, indent);
  } catch {
    return canonicalJson(value);
  }
}

/** Keeps its own stack, since one event can nest deeper than the call stack goes. */
export function canonicalJson(root: Json): string {
  let out = "";
  let open: Open | undefined;
  let value = root;
  for (;;) {
    if (typeof value === "string") out += quote(value);
    else if (typeof value === "number") out += numberText(value);
    else if (typeof value === "boolean" || value === null) out += value;
    else if (value instanceof ExactNumber) out += value.text;
    else {
      const keys = Array.isArray(value) ? undefined : sortedKeys(value);
      out += keys ? "{" : "[";
      open = { container: value, keys, parent: open, written: 0 };
    }

    while (open && open.written === (open.keys ?? (open.container as Json[])).length) {
      out += open.keys ? "}" : "]";
      open = open.parent;
    }
    if (!open) return out;

    const index = open.written++;
    if (index > 0) out += ",";
    if (open.keys) {
      const key = open.keys[index] as string;
      out += `${quote(key)}:`;
      value = (open.container as JsonObject)[key] as Json;
    } else {
      value = (open.container as Json[])[index] as Json;
    }
  }
}

function quote(text: string): string {
  return MAY_NEED_ESCAPES.test(text) ? JSON.stringify(text) : `"${text}"`;
}

function numberText(value: number): string {
  if (Number.isSafeInteger(value)) return String(value);
  if (!Number.isFinite(value)) throw new RangeError("JSON cannot hold NaN or an infinity");
  return pythonFloat(value);
}

/** By code point. The default order, by UTF-16 unit, differs from that only where there are surrogates. */
function sortedKeys(object: JsonObject): string[] {
  const keys = Object.keys(object);
  if (keys.length > FEW_KEYS) return keys.some((key) => SURROGATE.test(key)) ? keys.sort(byCodePoint) : keys.sort();
  for (let sorted = 1; sorted < keys.length; sorted++) {
    const key = keys[sorted] as string;
    let at = sorted;
    for (; at > 0 && byCodePoint(keys[at - 1] as string, key) > 0; at--) keys[at] = keys[at - 1] as string;
    keys[at] = key;
  }
  return keys;
}

function byCodePoint(a: string, b: string): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const difference = (a.codePointAt(i) as number) - (b.codePointAt(i) as number);
    if (difference !== 0) return difference;
  }
  return a.length - b.length;
}
