import { canonicalJson } from "../matrix/canonical-json.js";
import { serverOf } from "../matrix/ids.js";
import {
  arrayAt,
  isObject,
  type Json,
  type JsonObject,
  objectAt,
  setMember,
  stringAt,
  without,
} from "../matrix/json.js";
import { CREATE, settingKeys } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { hasStandIn } from "../rewrite/fate.js";
import { isRoomDetail, ROOM_DETAILS, runningValues, type State } from "../rewrite/kept-state.js";
import { scanJson } from "../rewrite/mentions.js";
import { withAllowedUnsigned } from "../rewrite/unsigned.js";
import { previewedDetail, summarisedDetail } from "./details.js";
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

/** A detail, or state that runs the room, with what the server may see of its content. */
async function shownState(view: RoomView, event: JsonObject, state: State): Promise<JsonObject | undefined> {
  const sender = stringAt(event, "sender") ?? "";
  const content = isRoomDetail(state) ? await previewedDetail(view, state, sender) : runningValues(state);
  if (!content) return undefined;
  const pseudonym = await view.standIns.pseudonymOf(sender);
  if (!pseudonym && canonicalJson(content) === canonicalJson(state.content)) return event;
  if (event.signatures === undefined) return { ...event, content, sender: pseudonym ?? sender };
  // A whole event cannot be changed without a new signature.
  const whole = view.context.source.give(event);
  return whole && hasStandIn(await view.fates.of(whole.id)) ? view.standIn(whole) : undefined;
}

async function previewedEvent(view: RoomView, event: JsonObject): Promise<JsonObject | undefined> {
  const type = stringAt(event, "type") ?? "";
  const state = { type, stateKey: stringAt(event, "state_key") ?? "", content: objectAt(event, "content") ?? {} };
  const byErased = view.context.hiddenUsers.isGuarded(stringAt(event, "sender") ?? "") && !settingKeys(state);
  const erased =
    namesHidden(view, event) || byErased || (type !== CREATE && (await isErasedWriting(view, type, state.stateKey)));
  const shown = erased || isRoomDetail(state) ? await shownState(view, event, state) : event;
  return shown && !namesHidden(view, shown) ? shown : undefined;
}

/**
 * The state that comes with an invitation or a knock, stripped or as whole events. It is only a preview, so what may
 * not be shown is left out.
 */
export async function strippedState(view: RoomView, events: readonly Json[]): Promise<Json[]> {
  const kept: Json[] = [];
  for (const event of events.filter(isObject)) {
    const shown = await previewedEvent(view, withAllowedUnsigned(event));
    if (shown) kept.push(shown);
    else view.disclosures.count("withheld");
  }
  return kept;
}

/** A space's link to a child must stay for the space to work, so it gets a pseudonym and keeps only what runs it. */
async function spaceChild(view: RoomView, child: JsonObject): Promise<JsonObject> {
  const sender = stringAt(child, "sender") ?? "";
  const erased = await isErasedWriting(view, "m.space.child", stringAt(child, "state_key") ?? "");
  if (!erased && !namesHidden(view, child)) return child;
  view.disclosures.count("redacted");
  const { type = null, state_key = null, origin_server_ts = 0 } = child;
  const content =
    runningValues({ type: "m.space.child", stateKey: "", content: objectAt(child, "content") ?? {} }) ?? {};
  return { type, state_key, origin_server_ts, content, sender: (await view.standIns.pseudonymOf(sender)) ?? sender };
}

/** A room's entry in a space's hierarchy or in the public directory. */
export async function roomSummary(view: RoomView, summary: JsonObject): Promise<JsonObject> {
  const result = { ...summary };
  for (const [field, value] of Object.entries(without(summary, ["children_state"]))) {
    const type = SUMMARY_FIELDS.get(field);
    const shown = type && ROOM_DETAILS.has(type) ? await summarisedDetail(view, type, value) : value;
    if (shown !== undefined && !namesHidden(view, shown)) {
      setMember(result, field, shown);
      continue;
    }
    delete result[field];
    view.disclosures.count("withheld");
  }
  const children = arrayAt(summary, "children_state");
  if (children) {
    const rewritten: Json[] = [];
    for (const child of children.filter(isObject)) rewritten.push(await spaceChild(view, child));
    result.children_state = rewritten.filter((child) => !namesHidden(view, child));
  }
  return result;
}
