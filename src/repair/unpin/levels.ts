// The power levels, sent again so that they cite only clean events.
import { type JsonObject, stringAt } from "../../matrix/json.js";
import { AUTHORISER, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import { isClean, isPowerEvent, lineOf, type StateEvent } from "./history.js";
import type { Joins } from "./joins.js";
import { membership, powerLevels, withoutUsers } from "./proposals.js";
import type { Planned, Sketch } from "./sketch.js";

const MEMBERS_TRIED = 10;

/** The local members whom the current state allows to set these levels. */
function ableToSet(sketch: Sketch, content: JsonObject): string[] {
  return sketch.ranked.slice(0, MEMBERS_TRIED).filter((userId) => sketch.allows(powerLevels(userId, content)));
}

/** The clean power levels, newest first, and last of all none: then the room's creator may do anything. */
function cleanLevels(sketch: Sketch): (StateEvent | undefined)[] {
  return [...lineOf(sketch.get(POWER_LEVELS)).filter(isClean), undefined];
}

/** Sets the levels as they are now, less the erased users. False if no local member can. */
export function planLevels(sketch: Sketch, joins: Joins): boolean {
  const current = sketch.get(POWER_LEVELS);
  if (!current || isClean(current)) return true;
  const content = withoutUsers(sketch.wholeContent(current), sketch.survey.isErased);
  const senders = ableToSet(sketch, content);

  const send = (sender: string, levels: StateEvent | undefined) => {
    const change = powerLevels(sender, content);
    if (!sketch.allowsCiting(change, [levels, membership(sender, sender, "join")])) return undefined;
    const join = joins.earlier(sender) ?? joins.renew(sender, { levels: { cited: levels } });
    return join && sketch.add("power_levels", change, { cites: [levels, join], withPrevious: true });
  };
  const directly = (sender: string) => sketch.firstOf(cleanLevels(sketch), (levels) => send(sender, levels));
  const vouched = (sender: string) => {
    const voucher = vouchForLevels(sketch, joins, content);
    return voucher && send(sender, voucher);
  };
  return (sketch.firstOf(senders, directly) ?? sketch.firstOf(senders, vouched)) !== undefined;
}

/**
 * For when everyone with power got it in the tainted time: the same levels, set at a point where a local user who has
 * since left or stepped down could set them. They change no state, and give nobody more than they have.
 */
function vouchForLevels(sketch: Sketch, joins: Joins, content: JsonObject): Planned | undefined {
  return sketch.firstOf(sketch.survey.forkPoints, (fork) => {
    const then = fork.state.get(stateSlot(POWER_LEVELS));
    const levels = then && isClean(then) ? then : undefined;
    return sketch.firstOf(joins.signersAt(fork), (join) =>
      sketch.add("voucher", powerLevels(join.sender, content), { cites: [levels, join], aside: fork }),
    );
  });
}

/**
 * A fork from before the re-root makes servers replay both lines of power events: by their senders' power, then by
 * time, each after what it cites, and the last one wins. So a tainted event wins if it comes from a lesser member or
 * rests on a join, which is made with no power. Putting a newer, powerless join under the clean levels makes them, and
 * all that cites them, come last. False if that is not needed, or cannot be done.
 */
export function anchorLevels(sketch: Sketch, joins: Joins): boolean {
  const current = sketch.clean(POWER_LEVELS);
  if (!current || !isContestable(sketch, current)) return false;
  const content = sketch.wholeContent(current);
  const repeat = (join: StateEvent | undefined) =>
    join &&
    sketch.add("power_levels", powerLevels(join.sender, content), { cites: [current, join], withPrevious: true });
  const powerlessJoin = (userId: string) => {
    const powerless = cleanLevels(sketch).filter((levels) => sketch.levelsOf(levels).of(userId) <= 0);
    return sketch.firstOf(powerless, (cited) => joins.renew(userId, { levels: { cited } }));
  };
  const byOwnJoin = (sender: string) => repeat(powerlessJoin(sender));
  // A room's creator is never powerless, but their join can cite another member's as the one who let them in.
  const byAnothersJoin = (sender: string) => {
    const rival = sketch.members.filter((userId) => userId === oldLevels(sketch)?.sender);
    const others = sketch.survey.version.restrictedJoins ? [...rival, ...sketch.members.slice(0, MEMBERS_TRIED)] : [];
    return sketch.firstOf(others, (other) => {
      const authoriser = other === sender ? undefined : powerlessJoin(other);
      return authoriser && repeat(joins.renew(sender, { authoriser }));
    });
  };
  // The replay may have brought the erased user's power back by then, and a lesser member could not take it away.
  const senders = ableToSet(sketch, content);
  const highest = senders.filter((sender) => sketch.levels.of(sender) === sketch.levels.of(senders[0] ?? sender));
  const creator = needsCreator(sketch) ? senders.filter((sender) => sender === sketch.survey.create.sender) : [];
  const anchor =
    sketch.firstOf(creator, byAnothersJoin) ??
    sketch.firstOf(highest, byOwnJoin) ??
    sketch.firstOf(highest, byAnothersJoin) ??
    sketch.firstOf(senders, byOwnJoin);
  return anchor !== undefined;
}

const oldLevels = ({ survey }: Sketch) => survey.state.get(stateSlot(POWER_LEVELS));

/**
 * Dendrite 0.13 replays only the rival state itself, and judges rival power levels as if the room had none. If the
 * creator sent neither, it ends up with none. It knows no room version with privileged creators.
 */
function needsCreator(sketch: Sketch): boolean {
  const { create, version } = sketch.survey;
  return !version.privilegedCreators && oldLevels(sketch)?.sender !== create.sender;
}

/** The joins under the creator's levels. Dendrite replays those levels last only while these joins are current. */
function anchorsToKeep(sketch: Sketch): StateEvent[] {
  const joinUnder = (event: StateEvent | undefined, userId: string | undefined) =>
    event?.cites.find(({ type, stateKey }) => type === MEMBER && stateKey === userId);
  const own = joinUnder(sketch.get(POWER_LEVELS), sketch.survey.create.sender);
  const other = joinUnder(own, stringAt(own?.content, AUTHORISER));
  if (!own || !other || !needsCreator(sketch)) return [];
  const replacesNoRival = ({ sender }: StateEvent) => {
    const original = sketch.survey.state.get(stateSlot(MEMBER, sender));
    return original !== undefined && (isClean(original) || joinUnder(oldLevels(sketch), sender) === original);
  };
  return [own, other].every(replacesNoRival) ? [own, other] : [];
}

/** False if every power event that is replaced rests only on what the new levels' sender did with full power. */
function isContestable(sketch: Sketch, levels: StateEvent): boolean {
  const { state, events, isErased } = sketch.survey;
  const isTaintedPower = (event: StateEvent) => !isClean(event) && isPowerEvent(event);
  const replaced = [...state.values()].filter((event) => isTaintedPower(event) && !isErased(event.stateKey ?? ""));
  const ownJoin = state.get(stateSlot(MEMBER, levels.sender));
  const isRival = (event: StateEvent) => isTaintedPower(event) && event.sender !== levels.sender;
  const restsOnMembership =
    replaced.some(({ type }) => type === MEMBER) || (ownJoin !== undefined && !isClean(ownJoin));
  return replaced.length > 0 && (restsOnMembership || [...events.values(), ...sketch.planned].some(isRival));
}

/** A join that a power event cites is replayed early, and the join that it replaced after it. One more comes last. */
export function closeJoins(sketch: Sketch, joins: Joins): void {
  const kept = anchorsToKeep(sketch);
  const underPower = new Set<StateEvent>(sketch.planned.filter((event) => isClean(event) && isPowerEvent(event)));
  for (const event of underPower) {
    for (const cited of event.cites) if (typeof cited.ref !== "string") underPower.add(cited);
  }
  for (const event of underPower) {
    const isCurrentJoin = event.content.membership === "join" && sketch.get(MEMBER, event.sender) === event;
    if (isCurrentJoin && !kept.includes(event)) joins.renew(event.sender);
  }
}
