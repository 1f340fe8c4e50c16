import type { Proposal } from "../../matrix/auth-selection.js";
import { stringAt } from "../../matrix/json.js";
import { CREATE, JOIN_RULES, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { type Fact, stateSlot } from "../../rewrite/facts.js";
import { inDependencyOrder } from "../../util/dependency-order.js";
import type { Draft } from "../event-chain.js";

/** A state event that is in the room, or is planned. `content` may hold no more than the auth rules read. */
export interface StateEvent extends Proposal {
  /** What another event cites it by. */
  readonly ref: string | Draft;
  readonly depth: number;
  readonly cites: readonly StateEvent[];
  /** The erased users whom it, or anything in its auth chain, names. */
  readonly taint: ReadonlySet<string>;
}

/** A room's state and its auth chain, with the taint of each event. */
export interface History {
  readonly events: ReadonlyMap<string, StateEvent>;
  /** By slot. */
  readonly state: ReadonlyMap<string, StateEvent>;
}

const CLEAN: ReadonlySet<string> = new Set();

export const isClean = (event: StateEvent): boolean => event.taint.size === 0;

export const slotOf = ({ type, stateKey }: Pick<Proposal, "type" | "stateKey">): string => stateSlot(type, stateKey);

export const membershipIn = (event: Proposal | undefined): string | undefined =>
  event?.type === MEMBER ? stringAt(event.content, "membership") : undefined;

/** Shares one set among the many events that inherit it. */
export function taintOf(named: readonly string[], cites: readonly StateEvent[]): ReadonlySet<string> {
  let taint = named.length > 0 ? new Set(named) : CLEAN;
  for (const { taint: inherited } of cites) {
    if (taint.size === 0) taint = inherited;
    else if (inherited !== taint && inherited.size > 0) taint = new Set([...taint, ...inherited]);
  }
  return taint;
}

export async function historyOf(
  facts: ReadonlyMap<string, Fact>,
  state: ReadonlyMap<string, Fact>,
  isErased: (userId: string) => boolean,
): Promise<History> {
  const events = new Map<string, StateEvent>();
  const current = new Map<string, StateEvent>();
  await inDependencyOrder([...facts.keys()], {
    isDone: (id) => events.has(id),
    dependencies: async (id) => facts.get(id)?.authEvents ?? [],
    async finish(id) {
      const fact = facts.get(id);
      if (!fact) return;
      const { type, sender, stateKey, depth, membership } = fact;
      const cites = fact.authEvents.flatMap((cited) => events.get(cited) ?? []);
      const content = fact.settings ?? (membership === undefined ? {} : { membership });
      const taint = taintOf(fact.names.filter(isErased), cites);
      const event = { ref: id, type, sender, stateKey, content, depth, cites, taint };
      events.set(id, event);
      if (state.get(slotOf(event))?.id === id) current.set(slotOf(event), event);
    },
  });
  return { events, state: current };
}

/** An event, the one that it replaced, and so on for as long as each cites the one before. */
export function lineOf(newest: StateEvent | undefined): StateEvent[] {
  const line: StateEvent[] = [];
  for (let event = newest; event; ) {
    line.push(event);
    const { type, stateKey } = event;
    event = event.cites.find((cited) => cited.type === type && cited.stateKey === stateKey);
  }
  return line;
}

/** Whether new events would cite this one, were it current, and so be tainted. Nothing cites an erased user's own leave. */
export function wouldPin(event: StateEvent, isErased: (userId: string) => boolean): boolean {
  const { type, stateKey = "" } = event;
  if (isClean(event)) return false;
  if (type === MEMBER) return !isErased(stateKey) || membershipIn(event) === "join";
  return stateKey === "" && [CREATE, POWER_LEVELS, JOIN_RULES].includes(type);
}

/** Spec: Room Versions, "State resolution". These are replayed first, together with what they cite. */
export function isPowerEvent(event: Proposal): boolean {
  const removes = ["leave", "ban"].includes(membershipIn(event) ?? "");
  if (removes) return event.sender !== event.stateKey;
  return event.stateKey === "" && [POWER_LEVELS, JOIN_RULES].includes(event.type);
}
