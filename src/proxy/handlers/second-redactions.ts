// Synapse leaves a redaction whose target it lacks out of its history, and it lacks every stand-in. A server that missed
// the push of a second redaction would keep the message, and have a hole in its copy of the room.
import { arrayAt, isObject, type Json, stringAt } from "../../matrix/json.js";
import { redact } from "../../matrix/redaction.js";
import { listAt, parseAnswer, prevEventIds, tryReadPdu } from "../../rooms/reader.js";
import { liveEvent } from "../../view/live.js";
import type { RoomView } from "../../view/room-view.js";
import { encode } from "../answer.js";
import type { Handler } from "../endpoints.js";
import type { Exchange } from "../exchange.js";
import type { Hook } from "../hooks.js";
import { inRoom, meanwhile } from "../room-work.js";
import { backfill, getMissingEvents } from "./history.js";

const MAX_POINTS = 20;
const MAX_ADDED = 100;

/** The IDs of the second redactions in a room. */
export type SentIn = (roomId: string) => Promise<Set<string>>;

interface Listing {
  readonly handler: Handler;
  readonly key: string;
  readonly newestFirst: boolean;
  /** The events that the caller wants, whether or not anything in the answer cites them. */
  startsAt(exchange: Exchange, view: RoomView): Promise<string[]>;
}

const texts = (list: readonly Json[] | undefined) => (list ?? []).filter((id) => typeof id === "string");

async function parentsOfLatest({ content }: Exchange, view: RoomView): Promise<string[]> {
  const parents: string[] = [];
  for (const id of texts(arrayAt(content, "latest_events")).slice(0, MAX_POINTS)) {
    parents.push(...((await view.context.source.get(id))?.prevEvents ?? []));
  }
  return parents;
}

/** Takes those that it finds out of `wanted`. */
async function cited(view: RoomView, from: readonly string[], wanted: Set<string>): Promise<Json[]> {
  const { room, source, hiddenUsers } = view.context;
  const pending = [...from];
  const found: Json[] = [];
  for (let id = pending.pop(); id !== undefined && found.length < MAX_ADDED; id = pending.pop()) {
    const event = wanted.delete(id) ? source.give((await room.reader.event(id)) ?? null) : undefined;
    const pdu = event && (await liveEvent(view, event));
    if (!event || !pdu) continue;
    // There is no state at it to judge history visibility by. A server that came later needs only its place in the graph.
    const cameLater = (room.firstJoins.get(hiddenUsers.server) ?? event.depth) >= event.depth;
    found.push(cameLater ? redact(pdu, room.version) : pdu);
    pending.push(...event.prevEvents);
  }
  return found;
}

function withSecondRedactions({ handler, key, newestFirst, startsAt }: Listing, sentIn: SentIn): Hook {
  return async (exchange) => {
    const roomId = exchange.param("roomId");
    const sent = meanwhile(exchange, () => sentIn(roomId));
    const answer = await handler(exchange);
    // The homeserver checks the caller's membership first.
    const wanted = (await exchange.forward()).status === 200 ? await sent : undefined;
    if (!wanted?.size) return answer;
    const envelope = answer.status === 200 ? parseAnswer(Buffer.concat(answer.body)) : undefined;
    if (!isObject(envelope)) return answer;
    const events = listAt(envelope, key);
    const fill = async (view: RoomView) => {
      const redactions = events.filter((event) => stringAt(event, "type") === "m.room.redaction");
      for (const event of redactions) wanted.delete(tryReadPdu(event, view.context.room.version)?.id ?? "");
      for (const id of texts(arrayAt(exchange.content, "earliest_events"))) wanted.delete(id);
      const added = await cited(view, [...events.flatMap(prevEventIds), ...(await startsAt(exchange, view))], wanted);
      if (added.length === 0) return answer;
      const depthOf = (event: Json) => tryReadPdu(event, view.context.room.version)?.depth ?? 0;
      const all = [...events, ...added].map((event) => ({ event, depth: depthOf(event) }));
      all.sort((a, b) => (newestFirst ? b.depth - a.depth : a.depth - b.depth));
      const body = encode({ ...envelope, [key]: all.map(({ event }) => event) });
      return { ...answer, body, views: answer.views ?? [view] };
    };
    return (await inRoom(exchange, { roomId, standIns: true }, fill)) ?? answer;
  };
}

/** By the endpoint's name. */
export function secondRedactionHooks(sentIn: SentIn): Record<string, Hook> {
  const points = async ({ query }: Exchange) => query.getAll("v");
  return {
    backfill: withSecondRedactions({ handler: backfill, key: "pdus", newestFirst: true, startsAt: points }, sentIn),
    get_missing_events: withSecondRedactions(
      { handler: getMissingEvents, key: "events", newestFirst: false, startsAt: parentsOfLatest },
      sentIn,
    ),
  };
}
