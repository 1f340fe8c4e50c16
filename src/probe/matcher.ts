// The probe checks the rewriter, so nothing here may come from src/rewrite: a shared bug would hide itself.
import { unescape as decodePercent } from "node:querystring";
import { LRUCache } from "lru-cache";

/** A look-ahead, so that an ID is still found when a stray `@` before it starts a longer false one. */
const ID_LIKE = /@(?=([^:]{0,253}:)(\[[\da-f:.]{2,45}\]|[a-z\d.-]{1,255})(:\d{1,5}\b)?)/gi;
const NAMED_ENTITIES: Record<string, string> = { amp: "&", commat: "@", colon: ":", period: ".", percnt: "%" };
const JSON_ESCAPE = /\\(?:u[\da-fA-F]{4}|["\\/bfnrt])/g;
const LAYERS = 4;

/** Each undoes one way of writing an ID. They are applied in turn, and again for spellings within spellings. */
const DECODERS: readonly ((text: string) => string)[] = [
  (text) => text.replace(JSON_ESCAPE, (escaped) => JSON.parse(`"${escaped}"`)),
  (text) =>
    text.replace(/&(?:#(\d{1,7})|#x([\da-f]{1,6})|([a-z]+));/gi, (entity, decimal, hex, name) => {
      if (name) return Object.hasOwn(NAMED_ENTITIES, name) ? (NAMED_ENTITIES[name] as string) : entity;
      const code = decimal ? Number(decimal) : Number.parseInt(hex, 16);
      return code <= 0x10ffff ? String.fromCodePoint(code) : entity;
    }),
  (text) => text.replace(/(?:%[\da-f]{2})+/gi, (run) => decodePercent(run)),
  (text) => text.replace(/matrix:(?:u|user)\//gi, "@"),
];

function* spellings(text: string): Generator<string> {
  yield text;
  let current = text;
  for (let layer = 0; layer < LAYERS; layer++) {
    const before = current;
    for (const decode of DECODERS) {
      const decoded = decode(current);
      if (decoded !== current) yield decoded;
      current = decoded;
    }
    if (current === before) return;
  }
}

function* idsIn(text: string): Generator<string> {
  for (const [, localpart, host = "", port = ""] of text.matchAll(ID_LIKE)) {
    yield `@${localpart}${host}${port}`;
    // No host name ends in punctuation or holds a run of it, so that is the sentence going on.
    for (const { index } of host.matchAll(/[.-]{2,}|[.-]$/g)) yield `@${localpart}${host.slice(0, index)}`;
  }
}

/** Finds one user in answers, given only their keyed hash: it hashes whatever looks like an ID. */
export class Matcher {
  readonly #verdicts: LRUCache<string, boolean>;

  constructor(userHash: string, hashOf: (userId: string) => string) {
    this.#verdicts = new LRUCache({ max: 10_000, memoMethod: (candidate) => hashOf(candidate) === userHash });
  }

  is(userId: string): boolean {
    return this.#verdicts.memo(userId);
  }

  /** `text` is a body as it would be sent, so that nothing depends on how it parses. */
  foundIn(text: string): boolean {
    for (const spelling of spellings(text)) {
      for (const candidate of idsIn(spelling)) if (this.is(candidate)) return true;
    }
    return false;
  }
}
