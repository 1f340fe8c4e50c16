import { isObject, type Json } from "../matrix/json.js";
import { decode, decodeWithSource, spellLike } from "./escapes.js";
import { type Candidate, withoutSigil, withSigil } from "./id-candidates.js";
import { type Edit, outermost, type Range, splice } from "./splice.js";

/** Every spelling has a sigil, an escape, a character beyond ASCII, or a colon that is neither JSON's nor a key ID's. */
const MAY_NAME = /[@%&\\\u0080-\uffff]|=3a|[\w.=/+-](?<!"ed25519):/i;
/** Most keys and strings of an event have none. */
const COLON_OR_ESCAPE = /[:%&\\=]/;
/** An escaped part of the same server name, which makes the ID before it somebody else's. */
const SERVER_GOES_ON = /(?:\\[.:-]|%3a|%2[de])\w/iy;

type Visit = (userId: string) => void;
export type IsHidden = (userId: string) => boolean;
/** Gives a user's pseudonym, or nothing for a user who is not hidden. */
export type Swap = (userId: string) => string | undefined;

export interface Mention extends Range {
  readonly userId: string;
}

/** False only for a text in which no scan would find anything. It may be JSON, and UTF-8 read as Latin-1. */
export function mayName(text: string): boolean {
  return MAY_NAME.test(text);
}

function scanPlain(text: string, visit: Candidate): void {
  withSigil(text, visit);
  withoutSigil(text, visit);
}

/** A historical ID may itself hold what looks like an escape. */
function scanUndecoded(text: string, visit: Candidate): void {
  withSigil(text, (userId, start, end) => {
    SERVER_GOES_ON.lastIndex = end;
    if (!SERVER_GOES_ON.test(text)) visit(userId, start, end);
  });
}

/** Visits each possible user ID in a text, however it is spelled. */
export function scanText(text: string, visit: Visit): void {
  const plain = decode(text);
  if (plain === text) {
    scanPlain(text, (userId) => visit(userId));
    return;
  }
  const decoded = new Set<string>();
  scanPlain(plain, (userId) => {
    decoded.add(userId);
    visit(userId);
  });
  scanUndecoded(text, (userId) => decoded.has(userId) || visit(userId));
}

const JSON_ESCAPES: Record<string, string> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t" };

/** The same for JSON that has not been parsed. */
export function scanJsonText(text: string, visit: Visit): void {
  const unescaped = text.includes("\\")
    ? text.replace(/\\(?:u([0-9a-fA-F]{4})|(.))/g, (_, code: string | undefined, letter: string) =>
        code === undefined ? (JSON_ESCAPES[letter] ?? letter) : String.fromCharCode(Number.parseInt(code, 16)),
      )
    : text;
  scanText(unescaped, visit);
}

/** The same for every key and string of a JSON value. */
export function scanJson(value: Json, visit: Visit): void {
  const pending: Json[] = [value];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (typeof next === "string") {
      if (COLON_OR_ESCAPE.test(next)) scanText(next, visit);
    } else if (Array.isArray(next)) for (const item of next) pending.push(item);
    else if (isObject(next)) for (const [key, item] of Object.entries(next)) pending.push(key, item);
  }
}

/** The hidden users whom a value names. */
export function hiddenIn(value: Json, isHidden: IsHidden): string[] {
  const found = new Set<string>();
  scanJson(value, (userId) => isHidden(userId) && found.add(userId));
  return [...found];
}

/** Where a text names hidden users, in order. */
export function mentionsIn(text: string, isHidden: IsHidden): Mention[] {
  if (!mayName(text)) return [];
  const { plain, toSource } = decodeWithSource(text);
  const found: Mention[] = [];
  scanPlain(plain, (userId, start, end) => isHidden(userId) && found.push({ userId, ...toSource({ start, end }) }));
  if (plain !== text)
    scanUndecoded(text, (userId, start, end) => isHidden(userId) && found.push({ userId, start, end }));
  return outermost(found);
}

/** The edits that put pseudonyms in place of hidden users' IDs, each spelled as the ID was. */
export function swapsIn(text: string, swap: Swap): Edit[] {
  return mentionsIn(text, (userId) => (swap(userId) ?? userId) !== userId).map(({ userId, start, end }) => ({
    start,
    end,
    text: spellLike(text.slice(start, end), swap(userId) ?? ""),
  }));
}

export function swapUserIds(text: string, swap: Swap): string {
  return splice(text, swapsIn(text, swap));
}
