import { LRUCache } from "lru-cache";
import { isObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { parseAnswer, tryReadPdu } from "../rooms/reader.js";

const BYTES_KEPT = 4 * 2 ** 20;
/** About as long as somebody scrolls. */
const LIFETIME_MS = 300_000;
const UNSIGNED = '"unsigned"';
const AGE = /"unsigned":\{"age":(0|[1-9]\d{0,14})(?=[,}])/y;

/** Whether the one place where `text` says "unsigned" can only be the event's own key. */
function saysUnsignedOnce(text: string, at: number, { json }: Pdu): boolean {
  return isObject(json.unsigned) && !text.includes(UNSIGNED, at + 1) && !text.includes("\\u00");
}

/**
 * Events that the homeserver gave lately, so that one that comes again is neither parsed nor hashed. An event is found by
 * all of its bytes but its age, so nothing comes from here that the homeserver has not just sent, and one that it has
 * redacted since is another event.
 */
export class ParsedEvents {
  readonly #events = new LRUCache<string, Pdu>({
    maxSize: BYTES_KEPT,
    sizeCalculation: (_, key) => key.length,
  });
  #expiry: NodeJS.Timeout | undefined;

  /** Nothing if the event is malformed. */
  read(bytes: Buffer, version: RoomVersion): Pdu | undefined {
    const text = bytes.toString("latin1");
    const at = text.indexOf(UNSIGNED);
    AGE.lastIndex = at;
    const age = at === -1 ? undefined : AGE.exec(text)?.[1];
    const key =
      age === undefined
        ? `${version.id} ${text}`
        : `${version.id}@${at} ${text.slice(0, at)}${text.slice(AGE.lastIndex)}`;
    const known = this.#events.get(key);
    if (known) return age === undefined ? known : withAge(known, Number(age));
    const event = tryReadPdu(parseAnswer(bytes), version);
    if (event && (age === undefined || saysUnsignedOnce(text, at, event))) this.#keep(key, event);
    return event;
  }

  /** They hold content, which must not stay for want of newer events. */
  #keep(key: string, event: Pdu): void {
    this.#events.set(key, event);
    this.#expiry ??= setTimeout(() => {
      this.#events.clear();
      this.#expiry = undefined;
    }, LIFETIME_MS).unref();
  }
}

function withAge(event: Pdu, age: number): Pdu {
  const { json } = event;
  return { ...event, json: { ...json, unsigned: { ...(isObject(json.unsigned) && json.unsigned), age } } };
}
