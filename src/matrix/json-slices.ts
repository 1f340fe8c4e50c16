// Finds where the values of a large JSON body lie, without building them. The level that is walked is checked in full.
// Below it only strings and brackets are, and the rest is checked when a slice is parsed. A repeated key is given twice.
import { notJson } from "./errors.js";
import { isSpace } from "./exact-parser.js";
import { parseJson } from "./json.js";

/** Byte offsets; `end` is exclusive. */
export interface Span {
  start: number;
  end: number;
}

export interface SplitMember {
  key: string;
  value: Span;
  /** Views of the body, not copies. */
  items?: Buffer[];
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const BARE_VALUE = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const BYTES_BETWEEN_PAUSES = 256 * 1024;

/** The members of the object at `start`. Each span is the value's; `keyStart` is the key's opening quote. */
export function* members(buf: Buffer, start: number): Generator<Span & { key: string; keyStart: number }> {
  const cursor = new Cursor(buf, start);
  for (let more = cursor.enter(OPEN_OBJECT, CLOSE_OBJECT); more; more = cursor.next(CLOSE_OBJECT)) {
    const keyStart = cursor.at;
    const key = cursor.key();
    const valueStart = cursor.at;
    cursor.skipValue(buf.length);
    yield { key, keyStart, start: valueStart, end: cursor.at };
  }
}

/**
 * The members of the object at `start`, with `items` for each array named in `listKeys`, in one pass. Awaits `pause`
 * every 256 KiB, so that a large body does not hold up other requests.
 */
export async function splitLists(
  buf: Buffer,
  start: number,
  listKeys: readonly string[],
  pause: () => Promise<void>,
): Promise<SplitMember[]> {
  const cursor = new Cursor(buf, start);
  let pauseAt = start + BYTES_BETWEEN_PAUSES;
  const rest = async () => {
    await pause();
    pauseAt = cursor.at + BYTES_BETWEEN_PAUSES;
  };

  const found: SplitMember[] = [];
  for (let more = cursor.enter(OPEN_OBJECT, CLOSE_OBJECT); more; more = cursor.next(CLOSE_OBJECT)) {
    const key = cursor.key();
    const valueStart = cursor.at;
    if (buf[valueStart] !== OPEN_ARRAY || !listKeys.includes(key)) {
      while (!cursor.skipValue(pauseAt)) await rest();
      found.push({ key, value: { start: valueStart, end: cursor.at } });
      continue;
    }
    const items: Buffer[] = [];
    for (let item = cursor.enter(OPEN_ARRAY, CLOSE_ARRAY); item; item = cursor.next(CLOSE_ARRAY)) {
      const itemStart = cursor.at;
      while (!cursor.skipValue(pauseAt)) await rest();
      items.push(buf.subarray(itemStart, cursor.at));
    }
    found.push({ key, value: { start: valueStart, end: cursor.at }, items });
  }
  return found;
}

class Cursor {
  /** The closing brackets still owed by the value that is being skipped. */
  private readonly owed: number[] = [];

  constructor(
    private readonly buf: Buffer,
    public at: number,
  ) {}

  /** Steps into a container, up to its first entry. False if it is empty. */
  enter(open: number, close: number): boolean {
    this.expect(open);
    if (this.buf[this.at] !== close) return true;
    this.at++;
    return false;
  }

  /** Steps from the end of one entry to the next. False once past the container's end. */
  next(close: number): boolean {
    this.skipSpace();
    if (this.buf[this.at] === close) {
      this.at++;
      return false;
    }
    this.expect(COMMA);
    return true;
  }

  /** Reads a key, and steps up to its value. */
  key(): string {
    const { buf, at: start } = this;
    if (buf[start] !== QUOTE) throw notJson();
    this.at = endOfString(buf, start + 1);
    const key = parseJson(buf.subarray(start, this.at)) as string;
    this.expect(COLON);
    return key;
  }

  /** Steps over a value. False if it stopped at `limit` instead, and the next call carries on from there. */
  skipValue(limit: number): boolean {
    const { buf, owed } = this;
    if (this.at >= buf.length) throw notJson();
    if (this.at >= limit) return false;
    const first = buf[this.at];
    if (owed.length > 0 || first === OPEN_OBJECT || first === OPEN_ARRAY) {
      this.at = skipNested(buf, this.at, Math.min(limit, buf.length), owed);
      if (owed.length > 0 && this.at >= buf.length) throw notJson();
      return owed.length === 0;
    }
    this.at = first === QUOTE ? endOfString(buf, this.at + 1) : endOfBareValue(buf, this.at);
    return true;
  }

  private expect(byte: number): void {
    this.skipSpace();
    if (this.buf[this.at++] !== byte) throw notJson();
    this.skipSpace();
  }

  private skipSpace(): void {
    while (isSpace(this.buf[this.at])) this.at++;
  }
}

function skipNested(buf: Buffer, from: number, limit: number, owed: number[]): number {
  let at = from;
  while (at < limit) {
    const byte = buf[at++];
    if (byte === QUOTE) at = endOfString(buf, at);
    else if (byte === OPEN_OBJECT) owed.push(CLOSE_OBJECT);
    else if (byte === OPEN_ARRAY) owed.push(CLOSE_ARRAY);
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (owed.pop() !== byte) throw notJson();
      if (owed.length === 0) break;
    }
  }
  return at;
}

/** @param from The byte after the opening quote. */
function endOfString(buf: Buffer, from: number): number {
  const length = buf.length;
  for (let at = from; at < length; at++) {
    const byte = buf[at];
    if (byte === QUOTE) return at + 1;
    if (byte === BACKSLASH) at++;
  }
  throw notJson();
}

function endOfBareValue(buf: Buffer, from: number): number {
  for (let at = from; at < buf.length; at++) {
    const byte = buf[at];
    if (byte !== COMMA && byte !== CLOSE_ARRAY && byte !== CLOSE_OBJECT && !isSpace(byte)) continue;
    if (BARE_VALUE.test(buf.toString("latin1", from, at))) return at;
    break;
  }
  throw notJson();
}
