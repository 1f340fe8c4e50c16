import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { RoomView } from "./room-view.js";
import { eventById } from "./single-event.js";

/**
 * An event on the live path, or nothing if it must stay off it. A stand-in with an ID of its own would become a forward
 * extremity there, be cited, and flow back into the real room.
 */
export async function liveEvent(view: RoomView, event: Pdu): Promise<JsonObject | undefined> {
  const form = await view.formOf(event);
  if (form === "real" || (form === "stand_in" && !(await view.fates.of(event.id)).moves)) return eventById(view, event);
  if (form === "stranded") view.disclosures.strand(event.id);
  else view.disclosures.count("withheld");
  return undefined;
}

/**
 * The gap behind events that were pushed to a server. What cannot go on the live path is left to backfill, with all
 * that is behind it. Synapse refuses a pushed event with a missing parent, but fetches the state for one that it
 * pulled, so then the pushed events themselves are added.
 */
export async function missingEvents(view: RoomView, given: readonly Pdu[], latest: readonly string[], limit: number) {
  const cutOff = new Set<string>();
  const pdus: JsonObject[] = [];
  for (const event of [...given].sort((a, b) => b.depth - a.depth)) {
    const behindGap = cutOff.has(event.id) && !(await view.visibility.wasPresent(event));
    const pdu = behindGap ? undefined : await liveEvent(view, event);
    if (pdu) pdus.unshift(pdu);
    else for (const prev of event.prevEvents) cutOff.add(prev);
  }
  if (pdus.length === given.length || !view.hasAccess) return pdus;
  for (const id of latest) {
    const event =
      pdus.length < limit && !view.context.source.isGiven(id) ? await view.context.source.get(id) : undefined;
    if (event && (await view.visibility.wasPresent(event)) && (await view.canPlace(event)))
      pdus.push(await view.real(event));
  }
  return pdus;
}
