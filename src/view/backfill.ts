import { serverOf } from "../matrix/ids.js";
import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { StandInRef } from "../store/stand-ins.js";
import type { Form, RoomView } from "./room-view.js";
import { stretchesIn } from "./seams.js";

/** Enough for the caller to find the history behind a seam, and then ask for it by another ID. */
const EVENTS_PER_SEAM = 3;
/** How far a seam's share looks for events that can be served. */
const STEPS_PER_SEAM = 50;
const REMEMBERED_ENDS = 20;

export interface BackfillRequest {
  readonly from: readonly string[];
  readonly limit: number;
  /** Those of `from` that are stand-ins. */
  readonly standIns: readonly StandInRef[];
  /** The homeserver's own answer to the caller. */
  readonly given: readonly Pdu[];
  /** The caller is in the room and its ACL, so Lethe may read more for it. */
  readonly mayRead: boolean;
  /** The caller asks for all its seams with every page, and shows its users whatever comes back, new or not. */
  readonly repeatsSeams: boolean;
}

interface Point {
  readonly event: Pdu;
  /** The caller knows this ID, will never get it into its timeline, and so keeps asking for it. */
  readonly seam: boolean;
  readonly isStandIn: boolean;
}

/** Relays are for history alone. */
type Place = Form | "relayed";
type Page = Map<string, { event: Pdu; form: Place }>;

const isReplaced = (form: Place) => form === "stand_in" || form === "relayed";
const isServed = (form: Place) => form === "real" || isReplaced(form);

async function placeOf(view: RoomView, event: Pdu): Promise<Place> {
  const form = await view.formOf(event);
  const lost = form === "stranded" || form === "withheld";
  return lost && (await view.standIns.hasRelay(event.id)) ? "relayed" : form;
}

async function pointAt(view: RoomView, id: string, request: BackfillRequest): Promise<Point | undefined> {
  const replaces = request.standIns.find((ref) => ref.standInId === id)?.eventId;
  if (replaces !== undefined) await view.context.source.get(replaces, request.limit);
  if (replaces !== undefined && (await view.standIns.idOf(replaces)) !== id) return undefined;
  const event = await view.context.source.get(replaces ?? id, request.limit);
  if (!event) return undefined;
  const form = await placeOf(view, event);
  const moves = form === "relayed" || (form === "stand_in" && (await view.fates.of(event.id)).moves);
  const isStandIn = replaces !== undefined;
  return { event, isStandIn, seam: !isServed(form) || moves !== isStandIn };
}

/**
 * Walks back from `starts`, deepest event first, as the homeserver would. It goes past `share` only to get through
 * events that cannot be served, and never past `maxSteps`.
 */
async function walk(view: RoomView, page: Page, starts: Pdu[], share: number, maxSteps: number): Promise<void> {
  const { source } = view.context;
  const queue = starts.map(({ id, depth }) => ({ id, depth }));
  const queued = new Set(queue.map(({ id }) => id));
  let served = 0;
  for (let steps = 0; steps < maxSteps && (steps < share || served < Math.min(share, EVENTS_PER_SEAM)); steps++) {
    const next = queue.sort((a, b) => a.depth - b.depth).pop();
    if (!next) return;
    const event = await source.get(next.id, Math.max(0, share - steps));
    if (!event) continue;
    const form = await placeOf(view, event);
    page.set(event.id, { event, form });
    if (isServed(form)) served++;
    for (const id of event.prevEvents.filter((prev) => !queued.has(prev))) {
      queued.add(id);
      queue.push({ id, depth: source.peek(id)?.depth ?? event.depth - 1 });
    }
  }
}

/**
 * The homeserver answers from the highest point asked for, and a seam is asked for again and again, so history below
 * would starve. Each seam gets a few events, and the points that the caller really needs get the rest.
 */
async function walkAroundSeams(view: RoomView, points: Point[], limit: number): Promise<Page> {
  const seams = points.filter((point) => point.seam).map((point) => point.event);
  seams.sort((a, b) => a.depth - b.depth);
  const others = points.filter((point) => !point.seam).map((point) => point.event);
  const needed = others.length > 0 ? others : seams.splice(0, 1);
  const page: Page = new Map();
  const reserved = Math.min(seams.length * (EVENTS_PER_SEAM + 1), Math.floor(limit / 2));
  await walk(view, page, needed, limit - reserved, Number.POSITIVE_INFINITY);
  for (const seam of seams) await walk(view, page, [seam], EVENTS_PER_SEAM, STEPS_PER_SEAM);
  return page;
}

/**
 * Such a caller places an event without its parents, so only its lowest seam can have anything behind it. It names at
 * most 100 points, picked at random, so when none is new the page goes on from where the last one ended.
 */
async function walkPastSeams(view: RoomView, points: Point[], limit: number): Promise<Page> {
  const { caches, cacheKey, source, hiddenUsers } = view.context;
  const caller = `${cacheKey} ${hiddenUsers.server}`;
  const isNew = (id: string) => !caches.backfilled.has(`${caller} ${id}`);
  const [lowest] = points.toSorted((a, b) => a.event.depth - b.event.depth);
  const needed = points.filter((point) => !point.seam || (point === lowest && isNew(point.event.id)));
  const starts = needed.map((point) => point.event);
  for (const id of needed.length > 0 ? [] : (caches.backfillEnds.get(caller) ?? [])) {
    const event = await source.get(id, limit);
    if (event) starts.push(event);
  }
  const page: Page = new Map();
  await walk(view, page, starts, limit, Number.POSITIVE_INFINITY);
  for (const id of page.keys()) caches.backfilled.set(`${caller} ${id}`, true);
  const parents = [...page.values()].flatMap(({ event }) => event.prevEvents);
  caches.backfillEnds.set(caller, [...new Set(parents.filter(isNew))].slice(0, REMEMBERED_ENDS));
  return page;
}

async function choosePage(view: RoomView, request: BackfillRequest): Promise<Page> {
  const given: Page = new Map();
  for (const event of request.given) given.set(event.id, { event, form: await placeOf(view, event) });
  const forms = [...given.values()].map(({ form }) => form);
  const unaffected = view.context.hiddenUsers.isEmpty && request.standIns.length === 0;
  if ((unaffected && forms.every((form) => form === "real")) || !request.mayRead) return given;
  const points: Point[] = [];
  for (const id of request.from) {
    const point = await pointAt(view, id, request);
    if (point) points.push(point);
  }
  if (request.repeatsSeams) return walkPastSeams(view, points, request.limit);
  const suffices = forms.some(isServed) && points.every((point) => !point.seam && !point.isStandIn);
  return suffices ? given : walkAroundSeams(view, points, request.limit);
}

/** The caller will ask about each parent of a real event that the page does not give under its own ID. */
async function noteSeams(view: RoomView, page: Page): Promise<void> {
  const { caches, hiddenUsers, room, source } = view.context;
  const stretchOf = stretchesIn(source);
  for (const { event: child, form } of page.values()) {
    for (const id of form === "real" ? child.prevEvents : []) {
      const parent = page.get(id);
      if (!parent || parent.form === "real" || (await view.fates.standing(id)) !== "plain") continue;
      const event = await view.visible(parent.event);
      caches.seams.note({ server: hiddenUsers.server, event, heads: room.heads, stretch: stretchOf(event) });
    }
  }
}

/** A page of history, deepest first. */
export async function backfill(view: RoomView, request: BackfillRequest): Promise<JsonObject[]> {
  const chosen: { event: Pdu; form: Place }[] = [];
  const page = await choosePage(view, request);
  for (const { event, form } of page.values()) {
    const own = serverOf(event.sender) === view.context.hiddenUsers.server;
    if (form === "stranded" && !own) view.disclosures.strand(event.id);
    if (form === "withheld") view.disclosures.count("withheld");
    // A server that fails to place a stranded event drops the next one too, so it gets one only by asking for it.
    const wanted = isServed(form) || (form === "stranded" && request.from.includes(event.id));
    if (wanted && chosen.length < request.limit) chosen.push({ event, form });
  }
  chosen.sort((a, b) => b.event.depth - a.event.depth);
  await view.standIns.mint(chosen.filter(({ form }) => form === "stand_in").map(({ event }) => event.id));
  const pdus: JsonObject[] = [];
  for (const { event, form } of chosen) {
    const pdu = isReplaced(form) ? await view.standIn(event) : await view.real(event, await view.fates.of(event.id));
    if (pdu) pdus.push(pdu);
  }
  if (request.mayRead && !request.repeatsSeams && !view.context.hypothetical) await noteSeams(view, page);
  return pdus;
}
