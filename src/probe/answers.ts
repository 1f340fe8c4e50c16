import { parseJson } from "../matrix/json.js";
import { splitLists } from "../matrix/json-slices.js";
import { type Pdu, readPdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { Pace } from "../util/pace.js";
import type { Matcher } from "./matcher.js";
import type { Question } from "./questions.js";

const PIECE_BYTES = 1 << 17;
/** Quotes inside a JSON string are escaped, so a cut after this comma splits no ID. */
const BETWEEN_STRINGS = '","';

// The probe runs beside live traffic, and a room's state can be hundreds of megabytes. So both of these take turns.

export async function* eventsIn(body: Buffer, { lists }: Question, version: RoomVersion): AsyncGenerator<Pdu> {
  const pace = new Pace();
  for (const { items = [] } of lists.length > 0 ? await splitLists(body, 0, lists, pace.rest) : []) {
    for (const item of items) {
      if (pace.due) await pace.rest();
      yield readPdu(parseJson(item), version);
    }
  }
}

export async function namesUser(body: Buffer, matcher: Matcher): Promise<boolean> {
  const pace = new Pace();
  for (let start = 0, end = 0; start < body.length; start = end) {
    if (pace.due) await pace.rest();
    const cut = body.indexOf(BETWEEN_STRINGS, start + PIECE_BYTES);
    end = cut < 0 ? body.length : cut + 2;
    if (matcher.foundIn(body.toString("utf8", start, end))) return true;
  }
  return false;
}
