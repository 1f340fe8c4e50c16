import { serverOf } from "../matrix/ids.js";
import type { Fact } from "./facts.js";

/** One unbroken time in the room: the join, and the depth of the event that ended it. */
export interface Stay {
  readonly server: string;
  readonly join: Fact;
  readonly until: number;
}

/** Where each of one user's joins ended, by the chain of citations. A leave cannot keep a stay open by a false depth. */
function citedEnds(history: readonly Fact[]): Map<Fact, number> {
  const byId = new Map(history.map((fact) => [fact.id, fact]));
  const previous = (fact: Fact) => fact.authEvents.flatMap((id) => byId.get(id) ?? [])[0];
  const ends = new Map<Fact, number>();
  for (const end of history.filter((fact) => fact.membership !== "join")) {
    for (let join = previous(end); join?.membership === "join" && !ends.has(join); join = previous(join)) {
      ends.set(join, end.depth);
    }
  }
  return ends;
}

/** Each membership event cites the one before, so the state and its auth chain hold every stay. */
export function staysIn(facts: Iterable<Fact>): Stay[] {
  const histories = new Map<string, Fact[]>();
  for (const fact of facts) {
    if (fact.membership === undefined || fact.stateKey === undefined) continue;
    const history = histories.get(fact.stateKey);
    if (history) history.push(fact);
    else histories.set(fact.stateKey, [fact]);
  }
  const stays: Stay[] = [];
  for (const [userId, history] of histories) {
    const ends = history.length > 1 ? citedEnds(history) : undefined;
    let next = Number.POSITIVE_INFINITY;
    for (const fact of history.sort((a, b) => b.depth - a.depth)) {
      if (fact.membership !== "join") next = fact.depth;
      else stays.push({ server: serverOf(userId), join: fact, until: Math.min(next, ends?.get(fact) ?? next) });
    }
  }
  return stays;
}

/** Whether a room came to name a user only after their erasure, as when a ban list is applied to it. */
export function isLatecomer(naming: readonly Fact[], cutOff: number): boolean {
  return naming.every((fact) => fact.timestamp > cutOff);
}

/**
 * The stays that lasted into the user's time in the room. Their servers are acquainted if the join is known to have
 * come before the cut-off, which the caller must establish: the join's own timestamp is only its sender's claim.
 */
export function overlappingStays(stays: readonly Stay[], userId: string, naming: readonly Fact[]): Stay[] {
  const memberships = naming.filter((fact) => fact.membership !== undefined && fact.stateKey === userId);
  const first = (memberships.length > 0 ? memberships : naming).reduce(
    (lowest, fact) => Math.min(lowest, fact.depth),
    Number.POSITIVE_INFINITY,
  );
  return stays.filter((stay) => stay.until > first);
}
