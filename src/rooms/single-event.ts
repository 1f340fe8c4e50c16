import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { hasStandIn } from "../rewrite/fate.js";
import type { Lens } from "./lens.js";

/** What a server gets when it asks for an event by its real ID. Nothing if, for that server, there is no such event. */
export async function eventById(lens: Lens, event: Pdu): Promise<JsonObject | undefined> {
  const fate = await lens.fates.of(event.id);
  if (fate.kind === "untouched" || (await lens.sights.wasPresent(event))) return lens.real(event);
  if (hasStandIn(fate) && !fate.moves) return lens.standIn(event);
  if (fate.kind !== "hidden" && fate.kind !== "withheld") return lens.real(event, fate);
  if (await lens.isBehindLiveEvent(event)) return lens.exposed(event);
  lens.ledger.count(fate.kind);
  return undefined;
}

/** The ID under which an event is in the server's timeline. */
export async function timelineId(lens: Lens, id: string): Promise<string | undefined> {
  const event = await lens.scope.source.get(id);
  const form = event && (await lens.formOf(event));
  if (form === "stand_in") return lens.standIns.idOf(id);
  return form === "real" || form === "stranded" ? id : undefined;
}
