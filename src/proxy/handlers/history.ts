import { randomBytes } from "node:crypto";
import { type UpstreamAnswer, unreadableAnswer } from "../../homeserver/upstream.js";
import { arrayAt, isObject, type Json, type JsonObject, stringAt, valueAt } from "../../matrix/json.js";
import type { Pdu } from "../../matrix/pdu.js";
import { listAt, parseAnswer } from "../../rooms/reader.js";
import { backfill as backfillPage } from "../../view/backfill.js";
import { missingEvents } from "../../view/live.js";
import type { RoomView } from "../../view/room-view.js";
import { eventById, timelineId } from "../../view/single-event.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import type { Exchange } from "../exchange.js";
import {
  aboutStandIn,
  inRoom,
  isNotFound,
  mayAnswer,
  meanwhile,
  nobodyErased,
  refusePeekIfPinned,
  rewriteAnswer,
  standInsAmong,
} from "../room-work.js";

/** Synapse's own ceilings. */
const MAX_BACKFILL = 100;
const MAX_MISSING_EVENTS = 20;
/** Homeservers name at most 10 points. Each can cost a read. */
const MAX_POINTS = 20;
/** Dendrite names the seams that it has met, in no order, up to this many. */
const MAX_REPEATED_POINTS = 100;

function objectIn(answer: UpstreamAnswer): JsonObject {
  const json = parseAnswer(answer.body);
  if (!isObject(json)) throw unreadableAnswer();
  return json;
}

function give(view: RoomView, events: readonly Json[]): Pdu[] {
  return events.flatMap((json) => {
    const event = view.context.source.give(json);
    if (!event) view.disclosures.count("withheld");
    return event ?? [];
  });
}

function transaction({ deps }: Exchange, pdus: JsonObject[]): JsonObject {
  return { origin: deps.serverName, origin_server_ts: Date.now(), pdus };
}

export async function backfill(exchange: Exchange): Promise<Answer> {
  const { query } = exchange;
  const roomId = exchange.param("roomId");
  const repeatsSeams = exchange.request.userAgent?.startsWith("Dendrite/") ?? false;
  const from = [...new Set(query.getAll("v"))].slice(0, repeatsSeams ? MAX_REPEATED_POINTS : MAX_POINTS);
  const limit = Math.min(Number(query.get("limit") ?? Number.NaN), MAX_BACKFILL);
  const found = meanwhile(exchange, () => standInsAmong(exchange, from, roomId));
  const answer = await exchange.forward();
  const ok = answer.status === 200;
  if (!ok && !isNotFound(answer)) return unchanged(answer);
  const standIns = (await found) ?? [];
  if (!ok && (standIns.length === 0 || !(limit > 0))) return unchanged(answer);
  const hints = [...standIns.map((ref) => ref.eventId), ...from];
  const work = { roomId, hints, body: answer.body, fresh: !ok, standIns: standIns.length > 0 };
  const page = await inRoom(exchange, work, async (view) => {
    const mayRead = mayAnswer(exchange, view);
    if (!ok && !mayRead) return undefined;
    await refusePeekIfPinned(exchange, view);
    const envelope = ok ? objectIn(answer) : transaction(exchange, []);
    const given = give(view, listAt(envelope, "pdus"));
    const pdus = await backfillPage(view, {
      from,
      standIns,
      given,
      mayRead,
      repeatsSeams,
      limit: limit > 0 ? limit : given.length,
    });
    return rewritten(answer, encode({ ...envelope, pdus }), [view]);
  });
  return page ?? unchanged(answer);
}

/** The homeserver's own words for an event that it does not have, so that a hidden one cannot be told from it. */
async function unknownEvent(exchange: Exchange, view: RoomView): Promise<Answer> {
  const madeUp = `%24${randomBytes(32).toString("base64url")}`;
  const answer = await exchange.deps.client.request("GET", `/_matrix/federation/v1/event/${madeUp}`);
  const body = Buffer.from(answer.body.toString().replaceAll(madeUp.slice(3), exchange.param("eventId").slice(1)));
  return unchanged({ ...answer, body }, [view]);
}

export async function event(exchange: Exchange): Promise<Answer> {
  const id = exchange.param("eventId");
  const answer = await exchange.forward();
  if (answer.status !== 200) {
    return aboutStandIn(exchange, id, undefined, async (view, eventId) => {
      const real = await view.context.source.get(eventId);
      const standIn = real && (await view.standIn(real));
      return standIn && rewritten(answer, encode(transaction(exchange, [standIn])), [view]);
    });
  }
  if (nobodyErased(exchange)) return unchanged(answer);
  const envelope = objectIn(answer);
  const [json = null] = listAt(envelope, "pdus");
  if (json === null) return unchanged(answer);
  // In version 12 the create event names no room: its own ID is the room's.
  const roomId = stringAt(json, "room_id") ?? `!${id.slice(1)}`;
  return rewriteAnswer(exchange, { roomId, hints: [id] }, async (view) => {
    const [given] = give(view, [json]);
    const pdu = given && (await eventById(view, given));
    return pdu ? rewritten(answer, encode({ ...envelope, pdus: [pdu] }), [view]) : unknownEvent(exchange, view);
  });
}

export async function getMissingEvents(exchange: Exchange): Promise<Answer> {
  const answer = await exchange.forward();
  if (answer.status !== 200 || nobodyErased(exchange)) return unchanged(answer);
  const { content } = exchange;
  const latest = (arrayAt(content, "latest_events") ?? []).filter((id) => typeof id === "string").slice(0, MAX_POINTS);
  const asked = valueAt(content, "limit");
  const limit = Math.min(typeof asked === "number" ? asked : 10, MAX_MISSING_EVENTS);
  return rewriteAnswer(exchange, { roomId: exchange.param("roomId"), hints: latest }, async (view) => {
    const envelope = objectIn(answer);
    const events = await missingEvents(view, give(view, listAt(envelope, "events")), latest, limit);
    return rewritten(answer, encode({ ...envelope, events }), [view]);
  });
}

export function timestampToEvent(exchange: Exchange): Promise<Answer> {
  return rewriteAnswer(exchange, { roomId: exchange.param("roomId") }, async (view, answer) => {
    const found = objectIn(answer);
    const id = await timelineId(view, stringAt(found, "event_id") ?? "");
    if (id !== undefined) return rewritten(answer, encode({ ...found, event_id: id }), [view]);
    const notFound = { errcode: "M_NOT_FOUND", error: "Unable to find an event in that direction" };
    return { ...rewritten(answer, encode(notFound), [view]), status: 404 };
  });
}
