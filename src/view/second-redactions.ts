// Synapse leaves a redaction whose target it lacks out of its history, and it lacks every stand-in. A server that missed
// the push of a second redaction would keep the message, and have a hole in its copy of the room.
import type { JsonObject } from "../matrix/json.js";
import { redact } from "../matrix/redaction.js";
import { prevEventIds, tryReadPdu } from "../rooms/reader.js";
import { liveEvent } from "./live.js";
import type { RoomView } from "./room-view.js";

const MAX_ADDED = 100;

export interface Listing {
  readonly events: JsonObject[];
  readonly newestFirst: boolean;
  /** The events that the caller wants, whether or not anything in the list cites them. */
  readonly wanted: readonly string[];
}

/** Takes those that it finds out of `lacking`. */
async function cited(view: RoomView, from: readonly string[], lacking: Set<string>): Promise<JsonObject[]> {
  const { room, source, hiddenUsers } = view.context;
  const pending = [...from];
  const found: JsonObject[] = [];
  for (let id = pending.pop(); id !== undefined && found.length < MAX_ADDED; id = pending.pop()) {
    const event = lacking.delete(id) ? source.give((await room.reader.event(id)) ?? null) : undefined;
    const pdu = event && (await liveEvent(view, event));
    if (!event || !pdu) continue;
    // There is no state at it to judge history visibility by. A server that came later needs only its place in the graph.
    const cameLater = (room.firstJoins.get(hiddenUsers.server) ?? event.depth) >= event.depth;
    found.push(cameLater ? redact(pdu, room.version) : pdu);
    pending.push(...event.prevEvents);
  }
  return found;
}

/** The listing, with those of the second redactions in `sent` that belong in it. */
export async function withSecondRedactions(view: RoomView, listing: Listing, sent: readonly string[]) {
  const { events, newestFirst, wanted } = listing;
  if (sent.length === 0) return events;
  const read = (event: JsonObject) => tryReadPdu(event, view.context.room.version);
  const lacking = new Set(sent);
  for (const event of events) if (event.type === "m.room.redaction") lacking.delete(read(event)?.id ?? "");
  const added = await cited(view, [...events.flatMap(prevEventIds), ...wanted], lacking);
  if (added.length === 0) return events;
  const all = [...events, ...added].map((event) => ({ event, depth: read(event)?.depth ?? 0 }));
  all.sort((a, b) => (newestFirst ? b.depth - a.depth : a.depth - b.depth));
  return all.map(({ event }) => event);
}
