import { serverOf } from "../matrix/ids.js";
import { arrayAt, isObject, type Json, type JsonObject, objectAt, stringAt, without } from "../matrix/json.js";
import { CREATE, settingKeys } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { scanJson } from "../rewrite/mentions.js";
import { withAllowedUnsigned } from "../rewrite/unsigned.js";
import type { RoomView } from "./room-view.js";

/** The fields of a room's summary that repeat what somebody wrote, and the state that each comes from. */
export const SUMMARY_FIELDS = new Map([
  ["name", "m.room.name"],
  ["topic", "m.room.topic"],
  ["avatar_url", "m.room.avatar"],
  ["canonical_alias", "m.room.canonical_alias"],
]);

function namesHidden(view: RoomView, value: Json): boolean {
  let found = false;
  scanJson(value, (userId) => {
    found ||= view.context.rules.isHidden(userId) && serverOf(userId) !== view.context.hiddenUsers.server;
  });
  return found;
}

/** Whether the current state in this slot is an erased user's writing that the server was not there for. */
async function isErasedWriting(view: RoomView, type: string, stateKey: string): Promise<boolean> {
  const { room, hiddenUsers } = view.context;
  const fact = room.state.get(stateSlot(type, stateKey));
  if (!fact || settingKeys(fact)) return false;
  const erased = [fact.sender, stateKey].some(
    (userId) => hiddenUsers.isHidden(userId) || hiddenUsers.isGuarded(userId),
  );
  return erased && !(await view.visibility.wasPresent(fact));
}

/**
 * The state that comes with an invitation or a knock, stripped or as whole events. It is only a preview, so what may
 * not be shown is left out.
 */
export async function strippedState(view: RoomView, events: readonly Json[]): Promise<Json[]> {
  const kept: Json[] = [];
  for (const event of events.filter(isObject)) {
    const trimmed = withAllowedUnsigned(event);
    const type = stringAt(event, "type") ?? "";
    const stateKey = stringAt(event, "state_key") ?? "";
    const byErased =
      view.context.hiddenUsers.isGuarded(stringAt(event, "sender") ?? "") && !settingKeys({ type, stateKey });
    const leftOut =
      namesHidden(view, trimmed) || byErased || (type !== CREATE && (await isErasedWriting(view, type, stateKey)));
    if (leftOut) view.disclosures.count("withheld");
    else kept.push(trimmed);
  }
  return kept;
}

/** A space's link to a child must stay for the space to work, so it gets a pseudonym and keeps only its route. */
async function spaceChild(view: RoomView, child: JsonObject): Promise<JsonObject> {
  const sender = stringAt(child, "sender") ?? "";
  const erased = await isErasedWriting(view, "m.space.child", stringAt(child, "state_key") ?? "");
  if (!erased && !namesHidden(view, child)) return child;
  view.disclosures.count("redacted");
  const { type = null, state_key = null, origin_server_ts = 0 } = child;
  const content = { via: arrayAt(objectAt(child, "content"), "via") ?? [] };
  return { type, state_key, origin_server_ts, content, sender: (await view.standIns.pseudonymOf(sender)) ?? sender };
}

/** A room's entry in a space's hierarchy or in the public directory. */
export async function roomSummary(view: RoomView, summary: JsonObject): Promise<JsonObject> {
  const leftOut: string[] = [];
  for (const [field, value] of Object.entries(without(summary, ["children_state"]))) {
    const type = SUMMARY_FIELDS.get(field);
    if (!namesHidden(view, value) && !(type && (await isErasedWriting(view, type, "")))) continue;
    leftOut.push(field);
    view.disclosures.count("withheld");
  }
  const result = without(summary, leftOut);
  const children = arrayAt(summary, "children_state");
  if (children) {
    const rewritten: Json[] = [];
    for (const child of children.filter(isObject)) rewritten.push(await spaceChild(view, child));
    result.children_state = rewritten.filter((child) => !namesHidden(view, child));
  }
  return result;
}
