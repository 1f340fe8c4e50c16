import { type AuthState, isAuthorised } from "../../matrix/auth-rules.js";
import { authKeysOf, type Proposal } from "../../matrix/auth-selection.js";
import { serverOf } from "../../matrix/ids.js";
import type { JsonObject } from "../../matrix/json.js";
import { PowerLevels } from "../../matrix/power-levels.js";
import type { RoomVersion } from "../../matrix/room-versions.js";
import { CREATE, MEMBER, POWER_LEVELS, settingKeys } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import { scanJson } from "../../rewrite/mentions.js";
import { paced } from "../../util/pace.js";
import type { Draft, Place } from "../event-chain.js";
import { type History, isClean, lineOf, membershipIn, type StateEvent, slotOf, taintOf } from "./history.js";
import type { Step } from "./outcome.js";

/** A point early in a room's history, with the state there. An event that is set aside is judged against that state. */
export interface ForkPoint extends Place {
  readonly state: ReadonlyMap<string, StateEvent>;
}

/** All that a re-root is planned from. */
export interface Survey extends History {
  readonly serverName: string;
  readonly version: RoomVersion;
  readonly create: StateEvent;
  isErased(userId: string): boolean;
  /** The whole content of each event of the current state, by ID. */
  readonly contents: ReadonlyMap<string, JsonObject>;
  readonly forkPoints: readonly ForkPoint[];
}

export interface Planned extends StateEvent {
  readonly ref: Draft;
  readonly step: Step;
}

export type Citations = readonly (StateEvent | undefined)[];

interface Placing {
  /** What to cite besides the create event. By default, the current state. */
  readonly cites?: Citations;
  readonly aside?: ForkPoint;
  /** Stopping just before this event would leave the room worse than it was. */
  readonly withPrevious?: boolean;
}

/** A room as it would be after some events. It takes only events that every server would accept. */
export class Sketch {
  readonly planned: Planned[] = [];
  #members: readonly string[] = [];
  readonly #changes = new Map<string, Planned>();
  #ranked: { levels: StateEvent | undefined; members: string[] } | undefined;

  private constructor(readonly survey: Survey) {}

  static async of(survey: Survey): Promise<Sketch> {
    const sketch = new Sketch(survey);
    const found: { userId: string; since: number }[] = [];
    await paced(survey.state.values(), (event) => {
      if (membershipIn(event) !== "join" || !sketch.maySignFor(event.sender)) return;
      found.push({ userId: event.sender, since: lineOf(event).at(-1)?.depth ?? 0 });
    });
    sketch.#members = found.sort((a, b) => a.since - b.since).map(({ userId }) => userId);
    return sketch;
  }

  /** The local members who are not erased, longest-standing first. */
  get members(): readonly string[] {
    return this.#members;
  }

  isLocal(userId: string): boolean {
    return serverOf(userId) === this.survey.serverName;
  }

  maySignFor(userId: string): boolean {
    return this.isLocal(userId) && !this.survey.isErased(userId);
  }

  get(type: string, stateKey = ""): StateEvent | undefined {
    const slot = stateSlot(type, stateKey);
    return this.#changes.get(slot) ?? this.survey.state.get(slot);
  }

  clean(type: string, stateKey = ""): StateEvent | undefined {
    const event = this.get(type, stateKey);
    return event && isClean(event) ? event : undefined;
  }

  /** The current state. */
  state(): StateEvent[] {
    return [...new Map([...this.survey.state, ...this.#changes]).values()];
  }

  isJoined(userId: string): boolean {
    return membershipIn(this.get(MEMBER, userId)) === "join";
  }

  wholeContent({ ref, content }: StateEvent): JsonObject {
    return (typeof ref === "string" && this.survey.contents.get(ref)) || content;
  }

  levelsOf(event: StateEvent | undefined): PowerLevels {
    return new PowerLevels(this.survey.version, this.survey.create, event?.content);
  }

  get levels(): PowerLevels {
    return this.levelsOf(this.get(POWER_LEVELS));
  }

  /** The local members, most powerful first. */
  get ranked(): readonly string[] {
    const event = this.get(POWER_LEVELS);
    if (!this.#ranked || this.#ranked.levels !== event) {
      const { levels } = this;
      const powers = this.members.map((userId) => ({ userId, power: Math.min(levels.of(userId), Number.MAX_VALUE) }));
      this.#ranked = { levels: event, members: powers.sort((a, b) => b.power - a.power).map(({ userId }) => userId) };
    }
    return this.#ranked.members;
  }

  /** The erased users whose ID is anywhere in an event. */
  erasedIn({ sender, stateKey = "", content }: Proposal): string[] {
    const named = [sender, stateKey];
    scanJson([stateKey, content], (userId) => void named.push(userId));
    return named.filter(this.survey.isErased);
  }

  /** Whether the current state allows the event. */
  allows(event: Proposal): boolean {
    return this.#judge(event, (type, stateKey) => this.get(type, stateKey));
  }

  allowsCiting(event: Proposal, cites: readonly (Proposal | undefined)[]): boolean {
    return this.#judge(event, (type, key) => cites.find((cited) => cited?.type === type && cited.stateKey === key));
  }

  /** Nothing if a server would reject it. */
  add(step: Step, event: Proposal, { cites, aside, withPrevious }: Placing = {}): Planned | undefined {
    const { version, create, isErased } = this.survey;
    const offered = (type: string, key: string) =>
      cites ? cites.find((cited) => cited?.type === type && cited.stateKey === key) : this.get(type, key);
    const cited = authKeysOf(event, version).flatMap(
      ([type, key]) => (type === CREATE ? create : offered(type, key)) ?? [],
    );
    if (!this.allowsCiting(event, cited) || !this.#fits(event, aside)) return undefined;

    const { sender, type, stateKey, content } = event;
    const parts = { sender, type, stateKey, content };
    const ref: Draft = {
      ...parts,
      authEvents: cited.map((each) => each.ref),
      ...(aside && { aside: { prevEvents: aside.prevEvents, depth: aside.depth } }),
      ...(withPrevious && { withPrevious }),
    };
    const named = settingKeys(parts) ? this.erasedIn(event) : [sender, stateKey ?? ""].filter(isErased);
    const planned = { ...parts, ref, step, depth: Infinity, cites: cited, taint: taintOf(named, cited) };
    this.planned.push(planned);
    this.#apply(planned);
    return planned;
  }

  /** Takes back whatever `work` added, if it comes to nothing. */
  attempt<T>(work: () => T | undefined): T | undefined {
    const before = this.planned.length;
    const result = work();
    if (result !== undefined || this.planned.length === before) return result;
    this.planned.length = before;
    this.#changes.clear();
    for (const planned of this.planned) this.#apply(planned);
    return undefined;
  }

  /** The first of the ways that comes to something. */
  firstOf<Way, T>(ways: Iterable<Way>, work: (way: Way) => T | undefined): T | undefined {
    for (const way of ways) {
      const result = this.attempt(() => work(way));
      if (result !== undefined) return result;
    }
    return undefined;
  }

  /** An event that is set aside must fail against the current state: only then is it soft-failed, and kept off the room's heads. */
  #fits(event: Proposal, aside: ForkPoint | undefined): boolean {
    if (!aside) return this.allows(event);
    return !this.allows(event) && this.#judge(event, (type, key) => aside.state.get(stateSlot(type, key)));
  }

  #apply(planned: Planned): void {
    if (!planned.ref.aside && planned.stateKey !== undefined) this.#changes.set(slotOf(planned), planned);
  }

  #judge(event: Proposal, find: (type: string, stateKey: string) => Proposal | undefined): boolean {
    const { version, create } = this.survey;
    const state: AuthState = { version, create, contentOf: (type, key) => find(type, key)?.content };
    return isAuthorised(event, state);
  }
}
