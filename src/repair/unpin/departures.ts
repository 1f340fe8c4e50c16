// Erased users give up whatever power nobody else can take from them, and leave. These events cite the state as usual.
import { type JsonObject, objectAt, valueAt } from "../../matrix/json.js";
import { readLevel } from "../../matrix/power-levels.js";
import { MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { membershipIn } from "./history.js";
import { membership, powerLevels, withoutUsers } from "./proposals.js";
import type { Sketch } from "./sketch.js";

/** What an erased user has in a room, and is about to lose. Levels are entries in the power levels. */
export interface Holding {
  readonly userId: string;
  readonly membership: string | undefined;
  readonly level: number | undefined;
  readonly heir?: { readonly userId: string; readonly level: number | undefined };
}

function currentLevels(sketch: Sketch): JsonObject {
  const event = sketch.get(POWER_LEVELS);
  return event ? sketch.wholeContent(event) : {};
}

const entryOf = (sketch: Sketch, userId: string) => readLevel(valueAt(sketch.levels.content?.users, userId));

/** The erased local users who are joined or have a power level, most powerful first. */
function holdingsIn(sketch: Sketch): Holding[] {
  const { levels, survey } = sketch;
  const joined = [...survey.state.values()].filter((event) => membershipIn(event) === "join");
  return [...new Set([...levels.users, ...joined.map(({ sender }) => sender)])]
    .filter((userId) => survey.isErased(userId) && sketch.isLocal(userId))
    .sort((a, b) => levels.of(b) - levels.of(a))
    .map((userId) => ({
      userId,
      membership: membershipIn(sketch.get(MEMBER, userId)),
      level: entryOf(sketch, userId),
    }));
}

/** Nobody can demote an equal. */
function canBeDemoted(sketch: Sketch, userId: string): boolean {
  const [top] = sketch.ranked;
  if (entryOf(sketch, userId) === undefined) return true;
  const demoted = withoutUsers(currentLevels(sketch), (each) => each === userId);
  return top !== undefined && sketch.allows(powerLevels(top, demoted));
}

/** For one who has left already. The join has no profile, and lasts for one event. */
function rejoin(sketch: Sketch, userId: string): boolean {
  const [top] = sketch.ranked;
  const join = membership(userId, userId, "join");
  if (sketch.isJoined(userId) || sketch.add("rejoin", join)) return true;
  const invited = top !== undefined && sketch.add("rejoin", membership(top, userId, "invite")) !== undefined;
  return invited && sketch.add("rejoin", join, { withPrevious: true }) !== undefined;
}

function giveUpPower(sketch: Sketch, userId: string, heir: string | undefined): boolean {
  const content = withoutUsers(currentLevels(sketch), (each) => each === userId);
  if (heir !== undefined) content.users = { ...objectAt(content, "users"), [heir]: sketch.levels.of(userId) };
  const step = heir === undefined ? "give_up_power" : "hand_on";
  const change = powerLevels(userId, content);
  return rejoin(sketch, userId) && sketch.add(step, change, { withPrevious: true }) !== undefined;
}

/** With `heir`, the most powerful of them first hands their level to that member. Nothing if it cannot be done. */
export function planDepartures(sketch: Sketch, heir: string | undefined): Holding[] | undefined {
  const holdings = holdingsIn(sketch);
  const [giver] = holdings;
  if (heir !== undefined) {
    if (giver?.level === undefined || giver.level <= sketch.levels.of(heir)) return undefined;
    holdings[0] = { ...giver, heir: { userId: heir, level: entryOf(sketch, heir) } };
  }
  for (const { userId, heir: own } of holdings) {
    const mustStepDown = own !== undefined || !canBeDemoted(sketch, userId);
    if (mustStepDown && !giveUpPower(sketch, userId, own?.userId)) return undefined;
    if (sketch.isJoined(userId))
      sketch.add("leave", membership(userId, userId, "leave"), { withPrevious: mustStepDown });
  }
  return holdings;
}
