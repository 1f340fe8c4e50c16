import { unreadableAnswer } from "../homeserver/upstream.js";
import { canonicalJson } from "../matrix/canonical-json.js";
import type { Json } from "../matrix/json.js";
import { type SplitMember, splitLists } from "../matrix/json-slices.js";
import { parseAnswer } from "../rooms/reader.js";
import { Pace } from "../util/pace.js";

const PIECE_BYTES = 256 * 1024;
/** Version 1 of `send_join` answers `[200, {…}]`. */
const STATUS_WRAPPER = /^\s*\[\s*\d{3}\s*,\s*/;
const COMMA = Buffer.from(",");

/** An answer that is mostly lists of events, taken apart without parsing them. */
export class EventLists {
  private constructor(
    private readonly body: Buffer,
    private readonly members: ReadonlyMap<string, SplitMember>,
    private readonly wrapped: boolean,
  ) {}

  static async split(body: Buffer, listKeys: readonly string[]): Promise<EventLists> {
    const start = STATUS_WRAPPER.exec(body.toString("latin1", 0, 64))?.[0].length ?? 0;
    const members = await splitLists(body, start, listKeys, new Pace().rest).catch(() =>
      Promise.reject(unreadableAnswer()),
    );
    return new EventLists(body, new Map(members.map((member) => [member.key, member])), start > 0);
  }

  list(key: string): Buffer[] {
    const items = this.members.get(key)?.items;
    if (!items) throw unreadableAnswer();
    return items;
  }

  value(key: string): Json | undefined {
    const span = this.members.get(key)?.value;
    return span && parseAnswer(this.body.subarray(span.start, span.end));
  }

  /** The answer with new lists and values. A value of `undefined` takes the member out. */
  async join(
    lists: Record<string, readonly Buffer[]>,
    values: Record<string, Json | undefined> = {},
  ): Promise<Buffer[]> {
    const pace = new Pace();
    const pieces: Buffer[] = [];
    let pending: Buffer[] = [];
    let size = 0;
    const write = (part: Buffer | string) => {
      const bytes = typeof part === "string" ? Buffer.from(part) : part;
      pending.push(bytes);
      size += bytes.length;
      if (size < PIECE_BYTES) return;
      pieces.push(Buffer.concat(pending, size));
      pending = [];
      size = 0;
    };
    write(this.wrapped ? "[200,{" : "{");
    let separator = "";
    for (const [key, { value: span }] of this.members) {
      const replaced = Object.hasOwn(values, key);
      if (replaced && values[key] === undefined) continue;
      write(`${separator}${JSON.stringify(key)}:`);
      separator = ",";
      const list = Object.hasOwn(lists, key) ? lists[key] : undefined;
      if (!list) {
        write(replaced ? canonicalJson(values[key] ?? null) : this.body.subarray(span.start, span.end));
        continue;
      }
      write("[");
      for (const [index, event] of list.entries()) {
        if (pace.due) await pace.rest();
        if (index > 0) write(COMMA);
        write(event);
      }
      write("]");
    }
    write(this.wrapped ? "}]" : "}");
    return [...pieces, Buffer.concat(pending, size)];
  }
}
