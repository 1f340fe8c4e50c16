// A member's join, sent again so that it cites only clean events.
import type { Proposal } from "../../matrix/auth-selection.js";
import { type JsonObject, stringAt, without } from "../../matrix/json.js";
import { AUTHORISER, JOIN_RULES, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import { isClean, lineOf, membershipIn, type StateEvent } from "./history.js";
import { ADMISSION_KEYS, membership } from "./proposals.js";
import type { ForkPoint, Planned, Sketch } from "./sketch.js";

const SIGNERS_TRIED = 3;

const isOneOf = (event: StateEvent, ...memberships: string[]) => memberships.includes(membershipIn(event) ?? "");

/**
 * What a member's new join can rest on. A fork makes servers replay whatever it no longer cites, and the erased user's
 * part of that fails. So it keeps as much of the member's past as is clean, and a leave that it drops needs an
 * invitation after it.
 */
function pastOf(join: StateEvent) {
  const line = lineOf(join);
  const lastClean = line.find(isClean);
  const dropped = line.filter((event) => !isClean(event));
  const isUnbroken = dropped.every((event) => isOneOf(event, "join", "invite"));
  return {
    /** A clean join or invitation, with no leave since. */
    admission: lastClean && isOneOf(lastClean, "join", "invite") && isUnbroken ? lastClean : undefined,
    absence: lastClean && isOneOf(lastClean, "leave", "knock") ? lastClean : undefined,
    hasLeftBefore: dropped.some((event) => isOneOf(event, "leave", "ban")),
  };
}

/** Where a new join differs from the ordinary. */
interface Variation {
  /** The power levels to cite in place of the current ones. */
  readonly levels?: { readonly cited: StateEvent | undefined };
  /** Another member's join to cite as well. */
  readonly authoriser?: StateEvent;
}

export class Joins {
  readonly #cleanRules: StateEvent[];
  readonly #signers = new Map<ForkPoint, StateEvent[]>();

  constructor(private readonly sketch: Sketch) {
    const rules = [...sketch.survey.events.values()].filter(({ type }) => type === JOIN_RULES);
    this.#cleanRules = rules.filter(isClean).sort((a, b) => b.depth - a.depth);
  }

  /** The member's current join, made clean if it is not. */
  current(userId: string): StateEvent | undefined {
    return this.sketch.clean(MEMBER, userId) ?? this.renew(userId);
  }

  /** Any clean join of the member's, however old. */
  earlier(userId: string): StateEvent | undefined {
    return lineOf(this.sketch.get(MEMBER, userId)).find((event) => isClean(event) && membershipIn(event) === "join");
  }

  renew(userId: string, { levels, authoriser }: Variation = {}): Planned | undefined {
    const { sketch } = this;
    const original = sketch.survey.state.get(stateSlot(MEMBER, userId));
    if (!original) return undefined;
    const content = { ...this.#contentOf(original), ...(authoriser && { [AUTHORISER]: authoriser.sender }) };
    const join = membership(userId, userId, "join", content);
    const cited = [levels ? levels.cited : sketch.clean(POWER_LEVELS), authoriser];
    const send = (own: StateEvent | undefined) =>
      sketch.firstOf([sketch.clean(JOIN_RULES), ...this.#cleanRules, undefined], (rules) =>
        sketch.add("member", join, { cites: [...cited, rules, own], withPrevious: own?.depth === Infinity }),
      );

    const { admission, absence, hasLeftBefore } = pastOf(original);
    // Dendrite judges a fetched voucher against the whole chain, and rejects a second one because of the join between.
    const renewed = hasLeftBefore ? undefined : sketch.clean(MEMBER, userId);
    const isPublic = stringAt(sketch.get(JOIN_RULES)?.content, "join_rule") === "public";
    const vouched = () => {
      const voucher = this.#vouchFor(userId, absence, hasLeftBefore);
      return voucher && send(voucher);
    };
    const ways = [
      () => admission && send(admission),
      () => (isPublic ? send(absence) : undefined),
      () => renewed && send(renewed),
      vouched,
      () => send(this.earlier(userId)),
    ];
    return sketch.firstOf(ways, (way) => way());
  }

  /** The clean joins, at a fork point, of those who can sign an event there. Present members come first. */
  signersAt(fork: ForkPoint): StateEvent[] {
    const { sketch } = this;
    const known = this.#signers.get(fork);
    if (known) return known;
    const levels = sketch.levelsOf(fork.state.get(stateSlot(POWER_LEVELS)));
    const signers = [...fork.state.values()]
      .filter((event) => membershipIn(event) === "join" && isClean(event) && sketch.maySignFor(event.sender))
      .sort((a, b) => Math.sign(levels.of(b.sender) - levels.of(a.sender)) || a.depth - b.depth)
      .slice(0, SIGNERS_TRIED)
      .sort((a, b) => Number(sketch.isJoined(b.sender)) - Number(sketch.isJoined(a.sender)));
    this.#signers.set(fork, signers);
    return signers;
  }

  #contentOf(join: StateEvent): JsonObject {
    return without(this.sketch.wholeContent(join), ADMISSION_KEYS);
  }

  /** An invitation at a point before the member came. It is valid there, and no client is shown it. */
  #vouchFor(userId: string, absence: StateEvent | undefined, isReplayed: boolean): Planned | undefined {
    const { sketch } = this;
    const invite = (sender: string): Proposal => membership(sender, userId, "invite");
    const ways = sketch.survey.forkPoints.flatMap((fork) => this.signersAt(fork).map((join) => ({ fork, join })));
    // The earliest fork is best, as no other server is sent what follows it. But a replay needs a sender who is still there.
    const present = isReplayed ? ways.filter(({ join }) => sketch.isJoined(join.sender)) : [];
    return sketch.firstOf([...present, ...ways], ({ fork, join }) => {
      const then = fork.state.get(stateSlot(POWER_LEVELS));
      // The newer the levels that it cites, the later it is replayed.
      return sketch.firstOf([sketch.clean(POWER_LEVELS), then && isClean(then) ? then : undefined], (levels) =>
        sketch.add("voucher", invite(join.sender), { cites: [levels, join, absence], aside: fork }),
      );
    });
  }
}
