// A room's name, topic and avatar in previews, where they come without their events.
import type { Json, JsonObject } from "../matrix/json.js";
import { stateSlot } from "../rewrite/facts.js";
import { ROOM_DETAILS, type State } from "../rewrite/kept-state.js";
import { scrubContent } from "../rewrite/scrub/content.js";
import { chooseCuts, NOTHING_KNOWN } from "../rewrite/scrub/cuts.js";
import type { Written } from "../rooms/upgrades.js";
import type { RoomView } from "./room-view.js";

/** Whether an erased user wrote this detail, and no scrubbing would make it fit to be shown. */
async function isWithheld({ context, authorship }: RoomView, detail: Written): Promise<boolean> {
  const { isHidden, isGuarded } = context.hiddenUsers;
  if (authorship.isGuardedCopy(detail) && !authorship.isScrubbableCopy(detail)) return true;
  if (!authorship.keepsDetail(detail)) return isHidden(detail.sender) || isGuarded(detail.sender);
  return isGuarded(detail.sender) && authorship.holdsNameOf(detail.sender, detail.content);
}

/** What the server may see of a detail's content. */
export async function previewedDetail(view: RoomView, state: State, sender: string): Promise<JsonObject | undefined> {
  const fact = view.context.room.state.get(stateSlot(state.type));
  const detail = { ...state, sender, timestamp: fact?.timestamp ?? 0 };
  if ((await isWithheld(view, detail)) && !(fact && (await view.visibility.wasPresent(fact)))) return undefined;
  const profiles = await view.authorship.profiles(detail);
  const swap = await view.standIns.swapFor(profiles.keys());
  const cuts = chooseCuts(state.content, swap, { ...NOTHING_KNOWN, profiles });
  return scrubContent(state.content, { swap, links: new Map(), cuts });
}

/** The same for the one value that a summary has. The rest of the content can tell which part of it is a name. */
export async function summarisedDetail(view: RoomView, type: string, value: Json): Promise<Json | undefined> {
  const fact = view.context.room.state.get(stateSlot(type));
  const key = ROOM_DETAILS.get(type) ?? "";
  const content = { ...fact?.free?.values, [key]: value };
  const shown = (await previewedDetail(view, { type, stateKey: "", content }, fact?.sender ?? ""))?.[key];
  return shown === "" && value !== "" ? undefined : shown;
}
