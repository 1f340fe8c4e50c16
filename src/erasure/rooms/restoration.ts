// The events that give a user back what they had in a room. No I/O.
import { type AuthState, isAuthorised } from "../../matrix/auth-rules.js";
import { authKeysOf } from "../../matrix/auth-selection.js";
import { type JsonObject, objectAt, valueAt, without } from "../../matrix/json.js";
import { PowerLevels, readLevel } from "../../matrix/power-levels.js";
import type { Draft } from "../../repair/room-writer.js";
import { membership, powerLevels } from "../../repair/unpin/proposals.js";
import { AUTHORISER, CREATE, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import type { Room } from "../../rooms/room.js";
import type { Departure } from "../../store/repairs.js";

export interface Claim {
  readonly userId: string;
  readonly departure: Departure;
  /** The event that their membership was, if the room still shows it. */
  readonly former: { readonly sender: string; readonly content: JsonObject } | undefined;
  /** The member who was handed their power, if that member is still in the room. */
  readonly heir: string | undefined;
  /** The joined local members in whose name Lethe may send. */
  readonly members: readonly string[];
}

export class Restoration {
  readonly drafts: Draft[] = [];
  /** What cannot be given back, in everyday words. */
  readonly shortfalls: string[] = [];
  readonly #state: AuthState;
  readonly #changed = new Map<string, JsonObject>();

  constructor(
    private readonly room: Room,
    private readonly claim: Claim,
  ) {
    const create = room.state.get(stateSlot(CREATE));
    this.#state = {
      version: room.version,
      create: { sender: create?.sender ?? "", content: create?.settings ?? {} },
      contentOf: (type, stateKey) => {
        const fact = room.state.get(stateSlot(type, stateKey));
        const held = fact?.membership ? { membership: fact.membership } : fact?.settings;
        return this.#changed.get(stateSlot(type, stateKey)) ?? held;
      },
    };
    this.#restoreMembership();
    this.#restorePower();
  }

  get #levels(): PowerLevels {
    return new PowerLevels(this.room.version, this.#state.create, this.#state.contentOf(POWER_LEVELS, ""));
  }

  /** Most powerful first. */
  get #ranked(): string[] {
    const levels = this.#levels;
    return this.claim.members.toSorted((a, b) => Math.sign(levels.of(b) - levels.of(a)) || 0);
  }

  #add(draft: Draft): boolean {
    if (!isAuthorised(draft, this.#state)) return false;
    const isFirstOfUser = draft.type === MEMBER && !this.#changed.has(stateSlot(MEMBER, draft.stateKey));
    this.drafts.push(isFirstOfUser ? this.#withoutPast(draft) : { ...draft, withPrevious: draft.type === MEMBER });
    this.#changed.set(stateSlot(draft.type, draft.stateKey), draft.content);
    return true;
  }

  /** A server that joined meanwhile has only stand-ins for the user's earlier memberships, so none is cited. */
  #withoutPast(draft: Draft): Draft {
    const keys = authKeysOf(draft, this.room.version).filter(([, stateKey]) => stateKey !== this.claim.userId);
    return { ...draft, authEvents: keys.flatMap(([type, key]) => this.room.state.get(stateSlot(type, key))?.id ?? []) };
  }

  #restoreMembership(): void {
    const { userId, departure, former, members } = this.claim;
    const wanted = departure.membership;
    const now = this.room.state.get(stateSlot(MEMBER, userId))?.membership ?? "leave";
    if (wanted !== "join" && wanted !== "invite" && wanted !== "knock") return;
    if (now === "ban") return void this.shortfalls.push("They have been banned from it meanwhile");
    if (now === wanted || now === "join" || (now === "invite" && wanted === "knock")) return;
    const content = without(former?.content ?? {}, [AUTHORISER, "third_party_invite"]);
    const inviters = [...members.filter((member) => member === former?.sender), ...this.#ranked.slice(0, 1)];
    const invite = (extra?: JsonObject) => inviters.some((by) => this.#add(membership(by, userId, "invite", extra)));
    const own = () => this.#add(membership(userId, userId, wanted, content));
    const restored = wanted === "invite" ? invite(content) : own() || (wanted === "join" && invite() && own());
    if (restored) return;
    this.shortfalls.push(wanted === "knock" ? "It no longer takes knocks" : "No local member may invite them to it");
  }

  #restorePower(): void {
    const { userId, departure, heir } = this.claim;
    const { content } = this.#levels;
    const users = objectAt(content, "users") ?? {};
    const wanted = departure.power_level;
    // An entry that is there is either the old one, or a member's later decision.
    if (!content || wanted === null || valueAt(users, userId) !== undefined) return;
    const giving = (level: number, others = users) => ({ ...content, users: { ...others, [userId]: level } });
    if (heir !== undefined && readLevel(valueAt(users, heir)) === wanted) {
      const before =
        departure.heir_level === null ? without(users, [heir]) : { ...users, [heir]: departure.heir_level };
      if (this.#add(powerLevels(heir, giving(wanted, before)))) return;
    }
    const [top] = this.#ranked;
    const most = Math.min(wanted, top === undefined ? -Infinity : this.#levels.of(top));
    const given = top !== undefined && this.#add(powerLevels(top, giving(most)));
    if (given && most === wanted) return;
    this.shortfalls.push(
      `No local member may give them their power level of ${wanted}${given ? `; they have ${most}` : ""}`,
    );
  }
}
