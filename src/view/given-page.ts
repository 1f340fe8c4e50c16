import { unreadableAnswer } from "../homeserver/upstream.js";
import { type JsonObject, setMember } from "../matrix/json.js";
import { splitLists } from "../matrix/json-slices.js";
import type { Pdu } from "../matrix/pdu.js";
import { parseAnswer } from "../rooms/reader.js";
import { Pace } from "../util/pace.js";
import type { RoomView } from "./room-view.js";

export interface GivenPage {
  /** The answer, with its `pdus` emptied. */
  readonly envelope: JsonObject;
  readonly given: Pdu[];
}

/** Takes the homeserver's page of history into a view. */
export async function givePage(view: RoomView, body: Buffer): Promise<GivenPage> {
  const { caches, room, source } = view.context;
  const members = await splitLists(body, 0, ["pdus"], new Pace().rest).catch(() => []);
  const items = members.findLast(({ key }) => key === "pdus")?.items;
  if (!items) throw unreadableAnswer();
  const envelope: JsonObject = {};
  for (const { key, value } of members) {
    setMember(envelope, key, key === "pdus" ? [] : parseAnswer(body.subarray(value.start, value.end)));
  }
  const given: Pdu[] = [];
  for (const bytes of items) {
    const event = source.giveParsed(caches.parsedEvents.read(bytes, room.version));
    if (event) given.push(event);
    else view.disclosures.count("withheld");
  }
  return { envelope, given };
}
