// Finds what could be a user ID in a text without escapes. Only an exact match in the registry makes a guess count.

const MAX_USER_ID_LENGTH = 255;
const SERVER_NAME = /(\[[0-9A-Fa-f:.]{2,45}\]|[0-9A-Za-z][0-9A-Za-z.-]{0,254})(:\d{1,5}(?!\d))?/y;
/** Digits that go on like this are a device ID or an address, as in `@ann:example.org:4KQZ`. */
const NO_PORT = /[A-Za-z]|\.\d{1,3}\./y;
/** An ellipsis or a dash of prose, or a timestamp, which early live locations put after the ID in their event type. */
const PROSE_OR_TIMESTAMP = /\.\.|--|\.\d{4,}$/;
/** No top-level domain has a hyphen, and nobody writes one in capitals after a lower-case name. */
const SUFFIX = /(?<=\.[a-z]{2,24})(?:-[^.]*$|\.[A-Z])/;
/** A historical localpart may itself hold an `@`. Trying every one would let a run of them cost a hash each. */
const SIGILS_TRIED = 4;
const LIKELY_HOST = /[.[]|^localhost$/;
/** Every event has one. */
const SIGNATURE = '"ed25519:';
const ROOM_URI = /^(?:r|roomid)\//;

const asciiTable = (pattern: RegExp) =>
  new Uint8Array(128).map((_, code) => Number(pattern.test(String.fromCharCode(code))));
const LOCALPART = asciiTable(/[\w.=/+-]/);
const BEFORE_BARE_ID = asciiTable(/[\s"'`(<[{,;:|>?&*]/);

export type Candidate = (userId: string, start: number, end: number) => void;

function serverAt(text: string, colon: number): RegExpExecArray | null {
  SERVER_NAME.lastIndex = colon + 1;
  return SERVER_NAME.exec(text);
}

/** Where a server name could end, longest first: as written, or before what is more likely not part of it. */
function endsOf(text: string, { 0: whole, 1: host = "", 2: port, index }: RegExpExecArray): number[] {
  const ends = [index + whole.length];
  NO_PORT.lastIndex = index + whole.length;
  if (port && NO_PORT.test(text)) ends.push(index + host.length);
  let trimmed = host.length;
  while (host[trimmed - 1] === "." || host[trimmed - 1] === "-") trimmed--;
  if (trimmed < host.length) ends.push(index + trimmed);
  const cut = host.search(PROSE_OR_TIMESTAMP);
  if (cut > 0 && cut < trimmed) ends.push(index + cut);
  const suffix = port || !/[A-Z-]/.test(host) ? -1 : host.slice(0, trimmed).search(SUFFIX);
  if (suffix > 0 && suffix !== cut) ends.push(index + suffix);
  return ends;
}

/** A historical localpart may hold any character but a colon, so these guesses are generous. */
export function withSigil(text: string, visit: Candidate): void {
  for (let first = text.indexOf("@"), colon = 0; first !== -1; first = text.indexOf("@", colon)) {
    colon = text.indexOf(":", first);
    if (colon === -1) return;
    const server = serverAt(text, colon);
    if (!server) continue;
    const ends = endsOf(text, server);
    for (let at = colon, tried = 0; at > first && tried < SIGILS_TRIED; tried++) {
      at = text.lastIndexOf("@", at - 1);
      if (colon - at >= MAX_USER_ID_LENGTH) break;
      for (const end of ends) visit(text.slice(at, end), at, end);
    }
  }
}

/** Where the localpart could start in a word that ends at a colon. */
function localpartOffsets(word: string, host: string): number[] {
  // Only its owner may use a state key that starts with `@`, so ban lists write `_` in its place.
  if (word.startsWith("_")) return [0, 1];
  // Without a sigil, a key ID or a time of day would cost a hash in every event.
  if (!LIKELY_HOST.test(host) || ROOM_URI.test(word)) return [];
  const afterPath = Math.max(word.lastIndexOf("/"), word.lastIndexOf("=")) + 1;
  return afterPath > 0 ? [0, afterPath] : [0];
}

/** `ann:example.org` as a word of its own. After any sigil it is part of another ID or of a room's. */
export function withoutSigil(text: string, visit: Candidate): void {
  for (let colon = text.indexOf(":"); colon !== -1; colon = text.indexOf(":", colon + 1)) {
    let start = colon;
    while (start > 0 && LOCALPART[text.charCodeAt(start - 1)]) start--;
    if (start === colon || (start > 0 && !BEFORE_BARE_ID[text.charCodeAt(start - 1)])) continue;
    const server = text.startsWith(SIGNATURE, start - 1) ? null : serverAt(text, colon);
    if (!server) continue;
    for (const offset of localpartOffsets(text.slice(start, colon), server[1] ?? "")) {
      const at = start + offset;
      if (colon - at >= MAX_USER_ID_LENGTH) continue;
      for (const end of endsOf(text, server)) visit(`@${text.slice(at, end)}`, at, end);
    }
  }
}
