// Plans a re-root: the same state once more, citing only events that name no erased user. No I/O.
import type { Proposal } from "../../matrix/auth-selection.js";
import { stringAt } from "../../matrix/json.js";
import { JOIN_RULES, MEMBER, POLICY_TYPES } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import { paced } from "../../util/pace.js";
import { FILLER } from "../room-writer.js";
import { type Holding, planDepartures } from "./departures.js";
import { type History, isClean, membershipIn, type StateEvent, wouldPin } from "./history.js";
import { Joins } from "./joins.js";
import { anchorLevels, closeJoins, planLevels } from "./levels.js";
import type { ClosedReason } from "./outcome.js";
import { Restater } from "./restate.js";
import { restore } from "./restore.js";
import { type Planned, Sketch, type Survey } from "./sketch.js";

const HEIRS_TRIED = 3;

export interface Wishes {
  readonly reinvite: boolean;
  /** The erased users whom some server in the room must not learn of. */
  readonly hiddenFromMembers: ReadonlySet<string>;
  /** What state resolution may have dropped since an earlier round. */
  readonly displaced: readonly Proposal[];
}

export interface Reroot {
  readonly events: readonly Planned[];
  readonly holdings: readonly Holding[];
  /** Other servers' users who are removed, and must be invited again. */
  readonly toInvite: readonly string[];
  /** Who will invite them. */
  readonly inviter?: string | undefined;
}

export interface Obstacle {
  readonly reason: ClosedReason;
  readonly count?: number;
}

/** What no re-root can cure. It takes no more of a room than Lethe has in memory. */
export function lastingObstacle({ state }: History, create: StateEvent): Obstacle | undefined {
  if (!isClean(create)) return { reason: "founder" };
  const hasPolicyServer = POLICY_TYPES.some((type) => stringAt(state.get(stateSlot(type))?.content, "via"));
  return hasPolicyServer ? { reason: "policy_server" } : undefined;
}

/** A whole plan that opens the room, or why there is none. */
export async function planReroot(survey: Survey, wishes: Wishes): Promise<Reroot | Obstacle> {
  const sketch = await Sketch.of(survey);
  const isErasedRemoteMember = (event: StateEvent) =>
    !sketch.isLocal(event.sender) && membershipIn(event) === "join" && survey.isErased(event.sender);
  if (sketch.members.length === 0) return { reason: "no_local_member" };
  if ([...survey.state.values()].some(isErasedRemoteMember)) return { reason: "remote_user_joined" };

  for (const event of wishes.displaced) restore(sketch, event);
  const joins = new Joins(sketch);
  // Power is handed on only if nothing can be done without.
  const holdings = sketch.firstOf([undefined, ...sketch.ranked.slice(0, HEIRS_TRIED)], (heir) => {
    const departing = planDepartures(sketch, heir);
    return departing && planLevels(sketch, joins) ? departing : undefined;
  });
  if (!holdings) return { reason: "no_local_power" };
  const restater = new Restater(sketch, joins, anchorLevels(sketch, joins));
  const toInvite = await planRest(sketch, joins, restater, wishes.reinvite);
  if ("reason" in toInvite) return toInvite;

  if (sketch.state().some((event) => wouldPin(event, survey.isErased))) return { reason: "not_allowed" };
  coverVoucher(sketch);
  if (await showsAny(sketch, wishes.hiddenFromMembers)) return { reason: "stranger_present" };
  return { events: sketch.planned, holdings, toInvite, inviter: sketch.ranked[0] };
}

/**
 * A server that joins with partial state fetches its join's parent, with only the auth chain of the state before that.
 * A voucher is not yet in it, so the join that cites one must not be the room's last event.
 */
function coverVoucher(sketch: Sketch): void {
  if (!sketch.planned.at(-1)?.cites.some(({ ref }) => typeof ref !== "string" && ref.aside)) return;
  sketch.firstOf(sketch.ranked.slice(0, 1), (sender) =>
    sketch.add("merge", { sender, type: FILLER, content: {} }, { withPrevious: true }),
  );
}

/** Power events come first, as they do when a fork is resolved. Gives the removed users who must be invited again. */
async function planRest(
  sketch: Sketch,
  joins: Joins,
  restater: Restater,
  reinvite: boolean,
): Promise<string[] | Obstacle> {
  const rules = sketch.get(JOIN_RULES);
  if (rules && !isClean(rules) && !restater.state(rules)) return { reason: "no_local_power" };
  const tainted = sketch.state().filter((event) => !isClean(event));
  const having = (where: "local" | "remote", ...kinds: string[]) =>
    tainted.filter((event) => {
      const userId = event.stateKey ?? "";
      const isThere = sketch.isLocal(userId) === (where === "local");
      return kinds.includes(membershipIn(event) ?? "") && isThere && !sketch.survey.isErased(userId);
    });
  const removed: StateEvent[] = [];
  const outranking: StateEvent[] = [];
  const remove = (event: StateEvent) => (restater.remove(event) ? removed : outranking).push(event);
  const restateOrRemove = (event: StateEvent) => restater.membership(event) ?? remove(event);

  const former = [...having("local", "ban", "leave"), ...having("remote", "ban", "leave")];
  await paced(former, (event) => restater.membership(event) ?? outranking.push(event));
  await paced(having("remote", "join", "knock", ...(reinvite ? ["invite"] : [])), remove);
  closeJoins(sketch, joins);
  await paced(sketch.members, (userId) => sketch.isJoined(userId) && joins.current(userId));
  await paced(having("local", "invite", "knock"), restateOrRemove);
  await paced(tainted, (event) => event.type !== MEMBER && restater.state(event));
  // Last, since each waits for another server.
  await paced(reinvite ? [] : having("remote", "invite"), restateOrRemove);

  if (outranking.length > 0) return { reason: "powerful_member", count: outranking.length };
  // Inviting someone who only knocked would let them in.
  const toInvite = removed.filter((event) => membershipIn(event) !== "knock").map(({ stateKey = "" }) => stateKey);
  const mayInvite = sketch.levels.of(sketch.ranked[0] ?? "") >= sketch.levels.threshold("invite");
  if (toInvite.length > 0 && !mayInvite) return { reason: "no_local_power" };
  return removed.length > 0 && !reinvite ? { reason: "remote_members", count: removed.length } : toInvite;
}

async function showsAny(sketch: Sketch, hidden: ReadonlySet<string>): Promise<boolean> {
  let shows = false;
  await paced(hidden.size > 0 ? sketch.planned : [], (event) => {
    shows ||= [...event.taint, ...sketch.erasedIn(event)].some((userId) => hidden.has(userId));
  });
  return shows;
}
