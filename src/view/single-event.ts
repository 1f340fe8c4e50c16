import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { hasStandIn } from "../rewrite/fate.js";
import type { RoomView } from "./room-view.js";

/** What a server gets when it asks for an event by its real ID. Nothing if, for that server, there is no such event. */
export async function eventById(view: RoomView, event: Pdu): Promise<JsonObject | undefined> {
  const fate = await view.fates.of(event.id);
  if (fate.kind === "untouched" || (await view.visibility.wasPresent(event))) return view.real(event);
  if (hasStandIn(fate) && !fate.moves) return view.standIn(event);
  if (fate.kind !== "hidden" && fate.kind !== "withheld") return view.real(event, fate);
  if (await view.isBehindLiveEvent(event)) return view.exposed(event);
  view.disclosures.count(fate.kind);
  return undefined;
}

/** The ID under which an event is in the server's timeline. */
export async function timelineId(view: RoomView, id: string): Promise<string | undefined> {
  const event = await view.context.source.get(id);
  const form = event && (await view.formOf(event));
  if (form === "stand_in") return view.standIns.idOf(id);
  return form === "real" || form === "stranded" ? id : undefined;
}
