import { randomBytes } from "node:crypto";
import { type UpstreamAnswer, unreadableAnswer } from "../../homeserver/upstream.js";
import { arrayAt, isObject, type Json, type JsonObject, stringAt, valueAt } from "../../matrix/json.js";
import type { Pdu } from "../../matrix/pdu.js";
import { listAt, parseAnswer } from "../../rooms/reader.js";
import type { StandInRef } from "../../store/stand-ins.js";
import { backfill as backfillPage } from "../../view/backfill.js";
import { givePage } from "../../view/given-page.js";
import { missingEvents } from "../../view/live.js";
import type { RoomView } from "../../view/room-view.js";
import { withSecondRedactions } from "../../view/second-redactions.js";
import { eventById, timelineId } from "../../view/single-event.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import { nobodyErased } from "../deps.js";
import type { Exchange } from "../exchange.js";
import { type Handler, transaction, viewFor } from "./handler.js";
import { recallEvent } from "./seam-requests.js";
import { behindStandIn, isNotFound, standInsAmong } from "./stand-in-requests.js";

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

const texts = (list: readonly Json[] | undefined) => (list ?? []).filter((id) => typeof id === "string");

function backfillRequest({ query, request }: Exchange) {
  const repeatsSeams = request.userAgent?.startsWith("Dendrite/") ?? false;
  const from = [...new Set(query.getAll("v"))].slice(0, repeatsSeams ? MAX_REPEATED_POINTS : MAX_POINTS);
  return { from, repeatsSeams, limit: Math.min(Number(query.get("limit") ?? Number.NaN), MAX_BACKFILL) };
}

export const backfill: Handler<{ standIns: StandInRef[]; secondRedactions: string[] }> = {
  async meanwhile(exchange) {
    const roomId = exchange.param("roomId");
    const standIns = await standInsAmong(exchange, backfillRequest(exchange).from, roomId);
    return { standIns, secondRedactions: await exchange.deps.redactions.sentIn(roomId) };
  },

  async rewrite(exchange, answer, found) {
    const ok = answer.status === 200;
    if (!ok && !isNotFound(answer)) return unchanged(answer);
    const { from, repeatsSeams, limit } = backfillRequest(exchange);
    const { standIns = [], secondRedactions = [] } = (await found) ?? {};
    const asksForStandIns = standIns.length > 0 && limit > 0;
    if (!ok && !asksForStandIns) return unchanged(answer);
    const view = await exchange.view({
      roomId: exchange.param("roomId"),
      hints: [...standIns.map((ref) => ref.eventId), ...from],
      body: answer.body,
      fresh: !ok,
      standIns: standIns.length + secondRedactions.length > 0,
    });
    if (!view || (!ok && !view.hasAccess)) return unchanged(answer);
    await view.checkPeek();
    const { envelope, given } = ok
      ? await givePage(view, answer.body)
      : { envelope: transaction(exchange, []), given: [] };
    const request = { from, standIns, given, repeatsSeams, mayRead: view.hasAccess };
    const events = await backfillPage(view, { ...request, limit: limit > 0 ? limit : given.length });
    const listing = { events, newestFirst: true, wanted: exchange.query.getAll("v") };
    const pdus = await withSecondRedactions(view, listing, ok ? secondRedactions : []);
    return rewritten(answer, encode({ ...envelope, pdus }), [view]);
  },
};

/** The homeserver's own words for an event that it does not have, so that a hidden one cannot be told from it. */
async function unknownEvent(exchange: Exchange, view: RoomView): Promise<Answer> {
  const madeUp = `%24${randomBytes(32).toString("base64url")}`;
  const answer = await exchange.deps.client.request("GET", `/_matrix/federation/v1/event/${madeUp}`);
  const body = Buffer.from(answer.body.toString().replaceAll(madeUp.slice(3), exchange.param("eventId").slice(1)));
  return unchanged({ ...answer, body }, [view]);
}

async function standInEvent(exchange: Exchange, notFound: UpstreamAnswer): Promise<Answer> {
  const behind = await behindStandIn(exchange, notFound, exchange.param("eventId"));
  if (!behind) return unchanged(notFound);
  const { view, eventId } = behind;
  const real = await view.context.source.get(eventId);
  const standIn = real && (await view.standIn(real));
  return standIn ? rewritten(notFound, encode(transaction(exchange, [standIn])), [view]) : unchanged(notFound);
}

export const event: Handler = {
  recall: recallEvent,
  async rewrite(exchange, answer) {
    if (answer.status !== 200) return standInEvent(exchange, answer);
    if (nobodyErased(exchange)) return unchanged(answer);
    const id = exchange.param("eventId");
    const envelope = objectIn(answer);
    const [json = null] = listAt(envelope, "pdus");
    if (json === null) return unchanged(answer);
    // In version 12 the create event names no room: its own ID is the room's.
    const roomId = stringAt(json, "room_id") ?? `!${id.slice(1)}`;
    const view = await viewFor(exchange, answer, { roomId, hints: [id] });
    if (!view) return unchanged(answer);
    const [given] = give(view, [json]);
    const pdu = given && (await eventById(view, given));
    return pdu ? rewritten(answer, encode({ ...envelope, pdus: [pdu] }), [view]) : unknownEvent(exchange, view);
  },
};

async function parentsOf(view: RoomView, ids: readonly string[]): Promise<string[]> {
  const parents: string[] = [];
  for (const id of ids) parents.push(...((await view.context.source.get(id))?.prevEvents ?? []));
  return parents;
}

export const getMissingEvents: Handler<string[]> = {
  meanwhile: (exchange) => exchange.deps.redactions.sentIn(exchange.param("roomId")),

  async rewrite(exchange, answer, found) {
    if (answer.status !== 200 || nobodyErased(exchange)) return unchanged(answer);
    const { content } = exchange;
    const latest = texts(arrayAt(content, "latest_events")).slice(0, MAX_POINTS);
    const earliest = new Set(texts(arrayAt(content, "earliest_events")));
    const asked = valueAt(content, "limit");
    const limit = Math.min(typeof asked === "number" ? asked : 10, MAX_MISSING_EVENTS);
    const secondRedactions = ((await found) ?? []).filter((id) => !earliest.has(id));
    const standIns = secondRedactions.length > 0;
    const view = await viewFor(exchange, answer, { roomId: exchange.param("roomId"), hints: latest, standIns });
    if (!view) return unchanged(answer);
    const envelope = objectIn(answer);
    const missing = await missingEvents(view, give(view, listAt(envelope, "events")), latest, limit);
    const listing = { events: missing, newestFirst: false, wanted: standIns ? await parentsOf(view, latest) : [] };
    const events = await withSecondRedactions(view, listing, secondRedactions);
    return rewritten(answer, encode({ ...envelope, events }), [view]);
  },
};

export const timestampToEvent: Handler = {
  async rewrite(exchange, answer) {
    const view = await viewFor(exchange, answer, { roomId: exchange.param("roomId") });
    if (!view) return unchanged(answer);
    const found = objectIn(answer);
    const id = await timelineId(view, stringAt(found, "event_id") ?? "");
    if (id !== undefined) return rewritten(answer, encode({ ...found, event_id: id }), [view]);
    const notFound = { errcode: "M_NOT_FOUND", error: "Unable to find an event in that direction" };
    return { ...rewritten(answer, encode(notFound), [view]), status: 404 };
  },
};
