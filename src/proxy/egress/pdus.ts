import { canonicalJson } from "../../matrix/canonical-json.js";
import { isObject, type Json, type JsonObject, objectAt, stringAt } from "../../matrix/json.js";
import { MEMBER } from "../../rewrite/event-parts.js";
import { hasQuote } from "../../rewrite/scrub/quotations.js";
import { withAllowedUnsigned } from "../../rewrite/unsigned.js";
import { isAffected, Stale } from "../../rooms/room.js";
import { liveEvent } from "../../view/live.js";
import type { RoomView } from "../../view/room-view.js";
import { eventById } from "../../view/single-event.js";
import { encode } from "../answer.js";
import type { Departure } from "./departure.js";

/** Well inside the minute after which Synapse gives a request up. A reading that takes longer goes on for the next. */
const READING_MS = 25_000;

/** One room's events, each in its place, with nothing where one is left out. */
interface Judged {
  readonly pdus: (JsonObject | undefined)[];
  commit(): Promise<void>;
}

/** The user, if this event is their own leave. */
export function leaverOf(event: Json | undefined): string | undefined {
  const leaves = stringAt(event, "type") === MEMBER && stringAt(objectAt(event, "content"), "membership") === "leave";
  return leaves && stringAt(event, "state_key") === stringAt(event, "sender") ? stringAt(event, "sender") : undefined;
}

/** Rejects at the deadline. The work itself goes on. */
export function byDeadline<T>(work: Promise<T>, deadline = Date.now() + READING_MS): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("The room took too long to read")), deadline - Date.now());
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

async function throughView(departure: Departure, asMember: RoomView, pdus: readonly JsonObject[]): Promise<Judged> {
  const { deps, destination: server } = departure;
  const { room } = asMember.context;
  // A server outside the room is told of its own user's kick or invitation. It places nothing, so no gap can hurt it.
  const inside = room.servers.has(server);
  const view = inside ? asMember : await deps.views.of(room, server, "outside");
  const judged: Judged["pdus"] = [];
  for (const event of pdus.map((pdu) => view.context.source.give(pdu))) {
    const pdu = event && (await (inside ? liveEvent : eventById)(view, event));
    const passes = pdu !== undefined && (await departure.passes(pdu, view.mayName));
    if (pdu && !passes) deps.recorder.lastCheckBlock("egress");
    if (!event) view.disclosures.count("withheld");
    judged.push(passes ? pdu : undefined);
  }
  // Events that name nobody give a server nothing, even in a pinned room.
  const admit = inside && deps.names.anyIn(canonicalJson(pdus as Json));
  return { pdus: judged, commit: () => view.disclosures.write(admit) };
}

/**
 * With no room to go by, an event goes if the server is on record as knowing, from that room, everyone whom it names. So
 * does a user's own leave: the homeserver sends it to the servers that she was with until then, and when she is its last
 * member it can no longer show Lethe the room.
 */
async function eachByItself(departure: Departure, roomId: string, pdus: readonly JsonObject[]): Promise<Judged> {
  const knows = departure.knowsIn(roomId);
  const judged: Judged["pdus"] = [];
  for (const pdu of pdus) {
    const passes = await departure.passes(pdu, (userId) => userId === leaverOf(pdu) || knows(userId));
    judged.push(passes ? pdu : undefined);
  }
  const withheld = judged.filter((pdu) => pdu === undefined).length;
  const commit = async () => {
    if (withheld === 0) return;
    const { recorder, log } = departure.deps;
    recorder.events("withheld", withheld);
    const where = { room: roomId, server: departure.destination, withheld };
    log.warn(where, "Events were not pushed, as their room could not be read");
  };
  return { pdus: judged, commit };
}

async function judgeRoom(departure: Departure, roomId: string, pdus: JsonObject[], deadline: number): Promise<Judged> {
  const { deps } = departure;
  const [body = Buffer.alloc(0)] = encode(pdus);
  // Reading every room that the homeserver speaks in would cost far more than the traffic itself.
  const affected = isAffected(deps.rooms.peek(roomId));
  const suspect = deps.names.anyIn(body.toString()) || pdus.some((pdu) => hasQuote(objectAt(pdu, "content") ?? {}));
  if (!affected && !suspect) return { pdus, commit: async () => {} };
  const work = departure.withView({ roomId, body }, (view) => throughView(departure, view, pdus));
  // One room's failure must not hold up the destination's whole queue.
  const judged = await byDeadline(work, deadline).catch((err: unknown) => {
    if (err instanceof Stale) throw err;
    deps.log.debug({ room: roomId, err }, "A room could not be read for a push");
    return undefined;
  });
  return judged ?? eachByItself(departure, roomId, pdus);
}

/** A transaction's events as its destination may have them, in their order. */
export async function filterPdus(departure: Departure, given: readonly Json[]) {
  const deadline = Date.now() + READING_MS;
  const pdus = given.filter(isObject).map(withAllowedUnsigned);
  const byRoom = new Map<string, JsonObject[]>();
  for (const pdu of pdus) {
    const roomId = stringAt(pdu, "room_id") ?? "";
    byRoom.set(roomId, [...(byRoom.get(roomId) ?? []), pdu]);
  }
  const results = new Map<JsonObject, JsonObject | undefined>();
  const commits: Judged["commit"][] = [];
  for (const [roomId, events] of byRoom) {
    const judged = await judgeRoom(departure, roomId, events, deadline);
    for (const [index, event] of events.entries()) results.set(event, judged.pdus[index]);
    commits.push(judged.commit);
  }
  return { pdus: pdus.flatMap((pdu) => results.get(pdu) ?? []), commits };
}
