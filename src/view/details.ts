import type { JsonObject } from "../matrix/json.js";
import { type Fact, stateSlot } from "../rewrite/facts.js";
import { hiddenIn } from "../rewrite/mentions.js";
import { scrubContent } from "../rewrite/scrub/content.js";
import { chooseCuts, NOTHING_KNOWN } from "../rewrite/scrub/cuts.js";
import type { RoomView } from "./room-view.js";

async function scrubbed(view: RoomView, fact: Fact, content: JsonObject): Promise<JsonObject | undefined> {
  const profiles = await view.authorship.profiles({ ...fact, content });
  const swap = await view.standIns.swapFor(profiles.keys());
  const cuts = chooseCuts(content, swap, { ...NOTHING_KNOWN, profiles });
  const result = scrubContent(content, { swap, links: new Map(), cuts });
  return result && hiddenIn(result, view.context.rules.isHidden).length === 0 ? result : undefined;
}

/** Whether an erased user wrote this detail, and no scrubbing would make it fit to be shown. */
async function isWithheld({ context, authorship }: RoomView, fact: Fact, content: JsonObject): Promise<boolean> {
  const { isHidden, isGuarded } = context.hiddenUsers;
  const event = { ...fact, content };
  if (authorship.isGuardedCopy(event) && !authorship.isScrubbableCopy(event)) return true;
  if (!authorship.keepsDetail(fact)) return isHidden(fact.sender) || isGuarded(fact.sender);
  return isGuarded(fact.sender) && authorship.holdsNameOf(fact.sender, content);
}

/** A room's name, topic or avatar as a preview may show it, given the content that the homeserver would show. */
export async function previewedDetail(
  view: RoomView,
  type: string,
  content: JsonObject,
): Promise<JsonObject | undefined> {
  const fact = view.context.room.state.get(stateSlot(type));
  if (!fact) return content;
  if ((await isWithheld(view, fact, content)) && !(await view.visibility.wasPresent(fact))) return undefined;
  return scrubbed(view, fact, content);
}
