import { serverOf } from "../matrix/ids.js";
import { arrayAt, isObject, type Json, type JsonObject, objectAt, stringAt, without } from "../matrix/json.js";
import { CREATE, settingKeys } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { scanJson } from "../rewrite/mentions.js";
import { withAllowedUnsigned } from "../rewrite/unsigned.js";
import type { Lens } from "./lens.js";

/** The fields of a room's summary that repeat what somebody wrote, and the state that each comes from. */
export const SUMMARY_FIELDS = new Map([
  ["name", "m.room.name"],
  ["topic", "m.room.topic"],
  ["avatar_url", "m.room.avatar"],
  ["canonical_alias", "m.room.canonical_alias"],
]);

function namesHidden(lens: Lens, value: Json): boolean {
  let found = false;
  scanJson(value, (userId) => {
    found ||= lens.scope.rules.isHidden(userId) && serverOf(userId) !== lens.scope.viewpoint.server;
  });
  return found;
}

/** Whether the current state in this slot is an erased user's writing that the server was not there for. */
async function isErasedWriting(lens: Lens, type: string, stateKey: string): Promise<boolean> {
  const { room, viewpoint } = lens.scope;
  const fact = room.state.get(stateSlot(type, stateKey));
  if (!fact || settingKeys(fact)) return false;
  const erased = [fact.sender, stateKey].some((userId) => viewpoint.isHidden(userId) || viewpoint.isGuarded(userId));
  return erased && !(await lens.sights.wasPresent(fact));
}

/**
 * The state that comes with an invitation or a knock, stripped or as whole events. It is only a preview, so what may
 * not be shown is left out.
 */
export async function strippedState(lens: Lens, events: readonly Json[]): Promise<Json[]> {
  const kept: Json[] = [];
  for (const event of events.filter(isObject)) {
    const trimmed = withAllowedUnsigned(event);
    const type = stringAt(event, "type") ?? "";
    const stateKey = stringAt(event, "state_key") ?? "";
    const byErased =
      lens.scope.viewpoint.isGuarded(stringAt(event, "sender") ?? "") && !settingKeys({ type, stateKey });
    const leftOut =
      namesHidden(lens, trimmed) || byErased || (type !== CREATE && (await isErasedWriting(lens, type, stateKey)));
    if (leftOut) lens.ledger.count("withheld");
    else kept.push(trimmed);
  }
  return kept;
}

/** A space's link to a child must stay for the space to work, so it gets a pseudonym and keeps only its route. */
async function spaceChild(lens: Lens, child: JsonObject): Promise<JsonObject> {
  const sender = stringAt(child, "sender") ?? "";
  const erased = await isErasedWriting(lens, "m.space.child", stringAt(child, "state_key") ?? "");
  if (!erased && !namesHidden(lens, child)) return child;
  lens.ledger.count("redacted");
  const { type = null, state_key = null, origin_server_ts = 0 } = child;
  const content = { via: arrayAt(objectAt(child, "content"), "via") ?? [] };
  return { type, state_key, origin_server_ts, content, sender: (await lens.standIns.pseudonymOf(sender)) ?? sender };
}

/** A room's entry in a space's hierarchy or in the public directory. */
export async function roomSummary(lens: Lens, summary: JsonObject): Promise<JsonObject> {
  const leftOut: string[] = [];
  for (const [field, value] of Object.entries(without(summary, ["children_state"]))) {
    const type = SUMMARY_FIELDS.get(field);
    if (!namesHidden(lens, value) && !(type && (await isErasedWriting(lens, type, "")))) continue;
    leftOut.push(field);
    lens.ledger.count("withheld");
  }
  const result = without(summary, leftOut);
  const children = arrayAt(summary, "children_state");
  if (children) {
    const rewritten: Json[] = [];
    for (const child of children.filter(isObject)) rewritten.push(await spaceChild(lens, child));
    result.children_state = rewritten.filter((child) => !namesHidden(lens, child));
  }
  return result;
}
