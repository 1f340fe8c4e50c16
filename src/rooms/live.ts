import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { Lens } from "./lens.js";
import { eventById } from "./single-event.js";

/**
 * An event on the live path, or nothing if it must stay off it. A stand-in with an ID of its own would become a forward
 * extremity there, be cited, and flow back into the real room.
 */
export async function liveEvent(lens: Lens, event: Pdu): Promise<JsonObject | undefined> {
  const form = await lens.formOf(event);
  if (form === "real" || (form === "stand_in" && !(await lens.fates.of(event.id)).moves)) return eventById(lens, event);
  if (form === "stranded") lens.ledger.strand(event.id);
  else lens.ledger.count("withheld");
  return undefined;
}

/**
 * The gap behind events that were pushed to a server. What cannot go on the live path is left to backfill, with all
 * that is behind it. Synapse refuses a pushed event with a missing parent, but fetches the state for one that it
 * pulled, so then the pushed events themselves are added.
 */
export async function missingEvents(lens: Lens, given: readonly Pdu[], latest: readonly string[], limit: number) {
  const cutOff = new Set<string>();
  const pdus: JsonObject[] = [];
  for (const event of [...given].sort((a, b) => b.depth - a.depth)) {
    const behindGap = cutOff.has(event.id) && !(await lens.sights.wasPresent(event));
    const pdu = behindGap ? undefined : await liveEvent(lens, event);
    if (pdu) pdus.unshift(pdu);
    else for (const prev of event.prevEvents) cutOff.add(prev);
  }
  if (pdus.length === given.length || !lens.hasAccess) return pdus;
  for (const id of latest) {
    const event = pdus.length < limit && !lens.scope.source.isGiven(id) ? await lens.scope.source.get(id) : undefined;
    if (event && (await lens.sights.wasPresent(event)) && (await lens.canPlace(event)))
      pdus.push(await lens.real(event));
  }
  return pdus;
}
