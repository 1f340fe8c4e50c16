import { serverOf } from "../matrix/ids.js";
import type { Fact } from "./facts.js";

/** One unbroken time in the room: the join, and the depth of the event that ended it. */
export interface Stay {
  readonly server: string;
  readonly join: Fact;
  readonly until: number;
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
    let until = Number.POSITIVE_INFINITY;
    for (const fact of history.sort((a, b) => b.depth - a.depth)) {
      if (fact.membership === "join") stays.push({ server: serverOf(userId), join: fact, until });
      else until = fact.depth;
    }
  }
  return stays;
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
