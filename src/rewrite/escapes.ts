// The ways in which software disguises the characters of a user ID.
import { countWhile, type Range } from "./splice.js";

interface Escape {
  /** A text with none of these has no match. Looking for them is many times faster than the pattern. */
  readonly hints: readonly string[];
  readonly pattern: RegExp;
  decode(match: string, ...groups: (string | undefined)[]): string;
}

const ENTITIES = new Map(
  Object.entries({ commat: "@", colon: ":", period: ".", lowbar: "_", sol: "/", equals: "=", plus: "+", percnt: "%" }),
);

const fromHex = (digits: string) => Buffer.from(digits, "hex").toString();

/** Spec: Appendices, "Mapping from other character sets". */
function unmapLocalpart(mapped: string): string {
  return mapped.replaceAll("__", "_").replace(/(?:=[0-9a-f]{2})+/gi, (run) => fromHex(run.replaceAll("=", "")));
}

/** In the order in which they are undone. */
const ESCAPES: readonly Escape[] = [
  // Markdown, regular expressions, and JSON that is shown in a message.
  {
    hints: ["\\"],
    pattern: /\\(?:u([0-9a-fA-F]{4})|([@:._=+/[\]*#!-]))/g,
    decode: (_, code, mark = "") => (code ? String.fromCharCode(Number.parseInt(code, 16)) : mark),
  },
  {
    hints: ["&"],
    pattern: new RegExp(`&(?:amp;){0,2}(?:#(x[0-9a-f]{1,8}|\\d{1,8});?|(${[...ENTITIES.keys()].join("|")});)`, "gi"),
    decode: (match, code, name = "") =>
      code ? String.fromCharCode(Math.min(Number(`0${code}`), 0xfffd)) : (ENTITIES.get(name) ?? match),
  },
  // A link inside a link is encoded again.
  {
    hints: ["%"],
    pattern: /%(?:25){0,2}(?:[0-7][0-9a-f]|[c-f][0-9a-f](?:%(?:25){0,2}[89ab][0-9a-f]){1,3})/gi,
    decode: (match) => fromHex(match.replace(/%(?:25){0,2}(?=..)/g, "")),
  },
  { hints: ["x:", "X:"], pattern: /matrix:u(?:ser)?\//gi, decode: () => "@" },
  // A bridge's name for a Matrix user: `@_bridge_=40ann=3aexample.org:host`, with or without the `=40`.
  {
    hints: ["=3"],
    pattern:
      /(?:=40|(?<=@_?[a-z0-9]{1,32}_))((?:[\w.+/-]|=(?!3a|40)[0-9a-f]{2}){1,255})=3a(?:([a-z0-9.-]{1,255})=3a(?=\d))?/gi,
    decode: (_, localpart = "", host) => `@${unmapLocalpart(localpart)}:${host ? `${host}:` : ""}`,
  },
  // Bots put an invisible character into an ID so that it notifies nobody.
  {
    hints: [..."\u200b\u200c\u200d\u2060\ufeff"],
    pattern: /(?<=[\w@:.])[\u200b-\u200d\u2060\ufeff]{1,4}(?=[\w:.])/g,
    decode: () => "",
  },
];

const mayHold = (text: string, { hints }: Escape) => hints.some((hint) => text.includes(hint));

export function decode(text: string): string {
  let plain = text;
  for (const kind of ESCAPES) if (mayHold(plain, kind)) plain = plain.replace(kind.pattern, kind.decode);
  return plain;
}

/** Where an escape's meaning stands in the decoded text, and where the escape stood. */
interface Decoded extends Range {
  readonly source: Range;
}

function sourceRange(escapes: readonly Decoded[], { start, end }: Range): Range {
  const first = escapes[countWhile(escapes, (each) => each.start <= start) - 1];
  const last = escapes[countWhile(escapes, (each) => each.start < end) - 1];
  return {
    start: first ? (start < first.end ? first.source.start : first.source.end + start - first.end) : start,
    end: last ? last.source.end + Math.max(0, end - last.end) : end,
  };
}

/** The same as `decode`, with a way back from a range of the result to the range that it came from. */
export function decodeWithSource(text: string): { plain: string; toSource(range: Range): Range } {
  const layers: Decoded[][] = [];
  let plain = text;
  for (const kind of ESCAPES) {
    if (!mayHold(plain, kind)) continue;
    const layer: Decoded[] = [];
    let result = "";
    let done = 0;
    for (const match of plain.matchAll(kind.pattern)) {
      const start = result.length + match.index - done;
      result += plain.slice(done, match.index) + kind.decode(match[0], ...match.slice(1));
      done = match.index + match[0].length;
      layer.push({ start, end: result.length, source: { start: match.index, end: done } });
    }
    plain = result + plain.slice(done);
    layers.push(layer);
  }
  return { plain, toSource: (range) => layers.reduceRight((inner, layer) => sourceRange(layer, inner), range) };
}

const ENCODED_SIGIL = /^(?:%(?:25)*40|=40|matrix:u(?:ser)?\/)/i;
const ENCODED_COLON = /%(?:25)*3a|=3a/i;

/** A user ID in the spelling of another, so that a link or a key that held the one works with the other. */
export function spellLike(model: string, userId: string): string {
  const sigil = ENCODED_SIGIL.exec(model)?.[0] ?? (/^[@&\\]/.test(model) ? "@" : "");
  const colon = ENCODED_COLON.exec(model)?.[0];
  const rest = userId.slice(1);
  if (colon === undefined) return sigil + rest;
  const lead = colon.slice(0, -2);
  return sigil + rest.replace(/[:[\]]/g, (mark) => (mark === ":" ? colon : `${lead}${mark === "[" ? "5b" : "5d"}`));
}
