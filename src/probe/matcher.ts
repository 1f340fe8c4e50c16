// The probe checks the filter, so it shares none of its matching: a shared bug would hide itself. The filter picks out
// whatever looks like an ID and looks that up. This searches for the one ID, and then reads what stands round it.
import { LRUCache } from "lru-cache";
import { spellings } from "./decode.js";

/** A look-ahead, so that an ID is still found when a stray `@` before it starts a longer false one. */
const ID_LIKE = /@(?=([^:]{0,253}:)(\[[\da-f:.]{2,45}\]|[a-z\d.-]{1,255})(:\d{1,5}\b)?)/gi;
const LONGEST_ID = 255;
const HAS_PORT = /:[^:].*:\d+$/;
/** After these the server's name goes on, unless it is a timestamp, a device or the next sentence that follows. */
const MORE_OF_A_HOST = /^(?:[A-Za-z\d]|\.(?!\d{4})[a-z\d]|-[a-z\d-]*\.[a-z]|:\d{1,5}(?![A-Za-z\d]))/;
const ESCAPED_PUNCTUATION = /^(?:%(?:25)*(?:3a|2[de])|=3a|\\u00|\\+[.:-]|&(?:#|colon|period))/i;
const LOCALPART = /[\w.=/+-]/;
const SIGIL = /[@#!$]/;
/** `_` as ban lists write the sigil, or the start of a path or a query that is not a room's `matrix:` URI. */
const MAY_PRECEDE = /^_?$|^(?!r\/|roomid\/).*[/=]$/;

function endsThere(userId: string, after: string): boolean {
  return HAS_PORT.test(userId) ? !/^\d/.test(after) : !MORE_OF_A_HOST.test(after);
}

/** Whether an ID with no sigil starts here, rather than the end of another user's ID or of a room's. */
function startsBareId(text: string, at: number): boolean {
  let start = at;
  while (at - start < LONGEST_ID && LOCALPART.test(text.charAt(start - 1))) start--;
  return !SIGIL.test(text.charAt(start - 1)) && MAY_PRECEDE.test(text.slice(start, at));
}

function holds(text: string, userId: string, isDecoded: boolean): boolean {
  const needle = userId.slice(1);
  for (let at = text.indexOf(needle); at >= 0; at = text.indexOf(needle, at + 1)) {
    const after = text.slice(at + needle.length, at + needle.length + LONGEST_ID);
    if (!endsThere(userId, after) || (!isDecoded && ESCAPED_PUNCTUATION.test(after))) continue;
    if (text[at - 1] === "@") return true;
    if (isDecoded && !needle.startsWith(":") && startsBareId(text, at)) return true;
  }
  return false;
}

function* idsIn(text: string): Generator<string> {
  for (const [, localpart, host = "", port = ""] of text.matchAll(ID_LIKE)) {
    yield `@${localpart}${host}${port}`;
    // No host name ends in punctuation or holds a run of it, so that is the sentence going on.
    for (const { index } of host.matchAll(/[.-]{2,}|[.-]$/g)) yield `@${localpart}${host.slice(0, index)}`;
  }
}

/** Finds one user in answers. Given only their keyed hash, it learns the ID the first time that it meets it. */
export class Matcher {
  readonly #verdicts: LRUCache<string, boolean>;
  #userId: string | undefined;

  constructor(userHash: string, hashOf: (userId: string) => string, userId?: string) {
    this.#verdicts = new LRUCache({ max: 10_000, memoMethod: (candidate) => hashOf(candidate) === userHash });
    this.#userId = userId;
  }

  get userId(): string | undefined {
    return this.#userId;
  }

  is(candidate: string): boolean {
    if (this.#userId === undefined && this.#verdicts.memo(candidate)) this.#userId = candidate;
    return candidate === this.#userId;
  }

  /** `text` may be a body as it would be sent, so that nothing depends on how it parses. */
  foundIn(text: string): boolean {
    const all = spellings(text);
    if (this.#userId === undefined) this.#learnFrom(all);
    const userId = this.#userId;
    return userId !== undefined && all.some((spelling, at) => holds(spelling, userId, at === all.length - 1));
  }

  #learnFrom(texts: readonly string[]): void {
    for (const text of texts) for (const candidate of idsIn(text)) if (this.is(candidate)) return;
  }
}
