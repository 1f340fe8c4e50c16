// Redaction would empty state that names a hidden user, and the real event points at messages that a stranger lacks. No
// event cites such state as its authority, so its stand-in can take its place.
import type { Fact } from "../rewrite/facts.js";
import type { RoomView } from "./room-view.js";

/** Judged by the fact alone, so that a large state need not be fetched. */
function mayBeRestated({ context, authorship }: RoomView, fact: Fact): boolean {
  if (!fact.free) return false;
  const { mentions, pointers, values = {} } = fact.free;
  const mayHaveMoved = pointers.length > 0 && !context.hiddenUsers.isEmpty;
  return (
    mayHaveMoved || mentions.some(context.rules.isHidden) || authorship.isScrubbableCopy({ ...fact, content: values })
  );
}

/** Whether the server's copy of the state has a bridged event's stand-in rather than the event. */
async function isRestated(view: RoomView, fact: Fact): Promise<boolean> {
  const fate = await view.fates.of(fact.id);
  if (fate.kind !== "bridged" || (await view.wasPresent(fact.id))) return false;
  let differs = fate.sensitive;
  for (const id of fact.free?.pointers ?? []) differs ||= (await view.fates.of(id)).moves;
  return differs && (await view.standIns.idOf(fact.id)) !== undefined;
}

/** Only current state counts. What has been replaced is read in the timeline, where the stand-in is anyway. */
export async function restatedAmong(view: RoomView, ids: readonly string[]): Promise<string[]> {
  const restated: string[] = [];
  for (const id of ids) {
    const fact = view.context.room.facts.get(id);
    if (fact && mayBeRestated(view, fact) && (await isRestated(view, fact))) restated.push(id);
  }
  return restated;
}

/** A server that joins with partial state adds the join's parents to it as they are, in place of their stand-ins. */
export async function followsRestated(view: RoomView, parents: readonly string[]): Promise<boolean> {
  return (await restatedAmong(view, parents)).length > 0;
}
