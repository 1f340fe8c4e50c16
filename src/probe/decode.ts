import { unescape as decodePercent } from "node:querystring";

const NAMED_ENTITIES = new Map(
  Object.entries({ amp: "&", commat: "@", colon: ":", period: ".", percnt: "%", lowbar: "_", sol: "/", plus: "+" }),
);
const JSON_ESCAPE = /\\(?:u[\da-fA-F]{4}|["\\/bfnrt])/g;
const LAYERS = 4;

function decodeEntity(entity: string, decimal?: string, hex = "", name?: string): string {
  if (name) return NAMED_ENTITIES.get(name) ?? entity;
  const code = decimal ? Number(decimal) : Number.parseInt(hex, 16);
  return code <= 0x10ffff ? String.fromCodePoint(code) : entity;
}

/** Each undoes one way of writing a text. They are applied in turn, and again for spellings within spellings. */
const DECODERS: readonly ((text: string) => string)[] = [
  (text) => text.replace(JSON_ESCAPE, (escaped) => JSON.parse(`"${escaped}"`)),
  (text) => text.replace(/&(?:#(\d{1,7})|#x([\da-f]{1,6})|([a-z]+));/gi, decodeEntity),
  (text) => text.replace(/(?:%[\da-f]{2})+/gi, (run) => decodePercent(run)),
  (text) => text.replace(/matrix:(?:u|user)\//gi, "@"),
  // Markdown's escapes.
  (text) => text.replace(/\\([@_.:*+=[\]-])/g, "$1"),
  // The spec's mapping into a localpart, which bridges use.
  (text) => text.replace(/=(40|3a)/gi, (_, hex) => decodePercent(`%${hex}`)),
  // Bots break up an ID or a name with these, so that it notifies nobody.
  (text) => text.replace(/[\u00ad\u200b-\u200f\u2060\ufeff]/g, ""),
];

/** The text as it is, and after each step of decoding. */
export function spellings(text: string): string[] {
  const found = [text];
  let current = text;
  for (let layer = 0, known = 0; layer < LAYERS && found.length > known; layer++) {
    known = found.length;
    for (const decoder of DECODERS) {
      const decoded = decoder(current);
      if (decoded !== current) found.push(decoded);
      current = decoded;
    }
  }
  return found;
}

export const decode = (text: string): string => spellings(text).at(-1) ?? text;
