// How the first rules found and swapped user IDs. Stand-ins that other servers hold were made so: change nothing here.
import type { Swap } from "../../mentions.js";

const MAX_USER_ID_LENGTH = 255;
const SERVER_NAME = /(\[[0-9A-Fa-f:.]{2,45}\]|[0-9A-Za-z][0-9A-Za-z.-]{0,254})(:\d{1,5}(?!\d))?/y;
/** A historical localpart may itself hold an `@`. Trying every one would let a run of them cost a hash each. */
const SIGILS_TRIED = 4;

const ESCAPE = /%[0-9a-f]{2}|&#|&commat;|&colon;/i;
const MATRIX_URI = /matrix:u(?:ser)?\//i;
const LINKED_USER_ID =
  /(@|%40|matrix:u(?:ser)?\/)((?:[^\s:%"<>]|%(?!3a)[0-9a-f]{2}){1,255}(?::|%3a)(?:[\w.:[\]-]|%3a|%5b|%5d){1,300})/gi;

type Visit = (userId: string) => void;

/** One pattern for all of these would be several times slower on a long text that has none. */
function mayDisguise(text: string): boolean {
  return ((text.includes("%") || text.includes("&")) && ESCAPE.test(text)) || MATRIX_URI.test(text);
}

/**
 * The lengths that a server name could have: as written, or before a full stop, an ellipsis or a dash of prose, or before
 * a timestamp, which early live locations put after the ID in their event type. No host name ends in such a number.
 */
function serverNameLengths([whole, host = ""]: RegExpExecArray): number[] {
  let trimmed = host.length;
  while (host[trimmed - 1] === "." || host[trimmed - 1] === "-") trimmed--;
  const cut = host.search(/\.\.|--|\.\d{4,}$/);
  const lengths = [whole.length];
  if (trimmed < host.length) lengths.push(trimmed);
  if (cut > 0 && cut < trimmed) lengths.push(cut);
  return lengths;
}

/**
 * Reports everything that could be a user ID. A historical localpart may hold any character but a colon, so the guesses
 * are generous: only an exact match in the registry makes one count.
 */
function scanPlain(text: string, visit: (userId: string, start: number) => void): void {
  for (let first = text.indexOf("@"), colon = 0; first !== -1; first = text.indexOf("@", colon)) {
    colon = text.indexOf(":", first);
    if (colon === -1) return;
    SERVER_NAME.lastIndex = colon + 1;
    const match = SERVER_NAME.exec(text);
    if (!match) continue;
    const lengths = serverNameLengths(match);
    for (let at = colon, tried = 0; at > first && tried < SIGILS_TRIED; tried++) {
      at = text.lastIndexOf("@", at - 1);
      if (colon - at >= MAX_USER_ID_LENGTH) break;
      for (const length of lengths) visit(text.slice(at, colon + 1 + length), at);
    }
  }
}

function decodePercent(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

function undisguise(text: string): string {
  const plain = text
    .replace(/&#(x[0-9a-f]{1,4}|\d{1,5});/gi, (_, code: string) =>
      String.fromCharCode(Number(/^x/i.test(code) ? `0${code}` : code)),
    )
    .replaceAll("&commat;", "@")
    .replaceAll("&colon;", ":");
  return decodePercent(decodePercent(plain)).replace(/matrix:u(?:ser)?\//gi, "@");
}

/** Visits each possible user ID in a text, however a link or HTML spells it. */
export function scanText(text: string, visit: Visit): void {
  if (!mayDisguise(text)) {
    scanPlain(text, visit);
    return;
  }
  const decoded = new Set<string>();
  scanPlain(undisguise(text), (userId) => {
    decoded.add(userId);
    visit(userId);
  });
  // A historical ID may itself hold a percent sign.
  scanPlain(text, (userId) => decoded.has(userId) || visit(userId));
}

function swapPlain(text: string, swap: Swap): string {
  let result = "";
  let done = 0;
  scanPlain(text, (userId, start) => {
    const pseudonym = start >= done ? swap(userId) : undefined;
    if (pseudonym === undefined) return;
    result += text.slice(done, start) + pseudonym;
    done = start + userId.length;
  });
  return result + text.slice(done);
}

/** Swaps IDs written plainly, percent-encoded or as `matrix:` URIs. Callers check the result for other spellings. */
export function swapUserIds(text: string, swap: Swap): string {
  const plain = swapPlain(text, swap);
  if (!mayDisguise(plain)) return plain;
  return plain.replace(LINKED_USER_ID, (link, sigil: string, rest: string) => {
    const decoded = `@${decodePercent(rest)}`;
    const swapped = swapPlain(decoded, swap);
    if (swapped === decoded) return link;
    return sigil + (/%3a/i.test(rest) ? encodeURIComponent(swapped.slice(1)) : swapped.slice(1));
  });
}
