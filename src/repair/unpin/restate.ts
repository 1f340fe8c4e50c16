// Tainted state other than the power levels and local members' joins, sent again by a local member who may.
import type { Proposal } from "../../matrix/auth-selection.js";
import { type JsonObject, without } from "../../matrix/json.js";
import { JOIN_RULES, MEMBER, POWER_LEVELS, settingKeys } from "../../rewrite/event-parts.js";
import { membershipIn, type StateEvent } from "./history.js";
import type { Joins } from "./joins.js";
import type { Step } from "./outcome.js";
import { membership } from "./proposals.js";
import type { Planned, Sketch } from "./sketch.js";

/** Sending these again would notify every member, or void an invitation by email. */
const NEVER_RESTATED = ["m.room.tombstone", "m.room.third_party_invite"];
/** What a membership says of its target, rather than for its sender. */
const PROFILE = ["displayname", "avatar_url"];

export class Restater {
  constructor(
    private readonly sketch: Sketch,
    private readonly joins: Joins,
    /** Whether a fork would replay the new power events after all the old ones. */
    private readonly isAnchored: boolean,
  ) {}

  /** Anything but a membership. What an erased user wrote or is named in is not put in another's mouth. */
  state(event: StateEvent): Planned | undefined {
    const { sketch } = this;
    const { type, stateKey = "" } = event;
    const content = sketch.wholeContent(event);
    const isSetting = settingKeys({ type, stateKey }) !== undefined;
    const isTheirs = sketch.survey.isErased(event.sender) && !isSetting;
    const isVoid = Object.keys(content).length === 0 && !isSetting;
    if (isTheirs || isVoid || NEVER_RESTATED.includes(type)) return undefined;
    // A key that holds a user's ID marks state that is that user's own, such as their part in a call.
    const isPersonal = stateKey.includes(event.sender);
    const senders = this.#sendersFor(event).filter((sender) => !isPersonal || sender === event.sender);
    return this.#send(type === JOIN_RULES ? "join_rules" : "state", senders, (sender) => {
      const again = { sender, type, stateKey, content };
      return sketch.erasedIn(again).length === 0 ? again : undefined;
    });
  }

  /** A ban, a pending invitation, a knock or a leave. It cites no earlier membership of its target. */
  membership(event: StateEvent): Planned | undefined {
    const target = event.stateKey ?? "";
    const kind = membershipIn(event) ?? "";
    if (kind === "knock") return this.#knock(event);
    const step = kind === "ban" ? "ban" : kind === "invite" ? "invitation" : "former_member";
    const again = () =>
      this.#send(step, this.#sendersFor(event), (sender) =>
        membership(sender, target, kind, this.#contentFor(sender, event)),
      );
    if (kind !== "leave") return again();
    // A fork could replay the new removal, then the old join, and then fail the old removal, whose sender has gone.
    const couldReturn = !this.isAnchored && event.sender !== target && this.#sendersFor(event)[0] !== event.sender;
    return couldReturn ? (this.#declineAgain(target) ?? again()) : (again() ?? this.#declineAgain(target));
  }

  /** For a membership that only its own user could send again. */
  remove(event: StateEvent): Planned | undefined {
    const userId = event.stateKey ?? "";
    const reason = `This room is being repaired. ${membershipIn(event) === "knock" ? "Please ask again" : "You will be invited again"}`;
    const senders = this.sketch.ranked.slice(0, 1);
    return this.#send("removal", senders, (sender) => membership(sender, userId, "leave", { reason }));
  }

  /** A fork that removes or demotes a ban's sender would lift the ban, so that goes in the name least open to it. */
  #sendersFor(event: StateEvent): string[] {
    const { sketch } = this;
    const { sender } = event;
    const top = sketch.ranked.slice(0, 1);
    const isOutranked = top.some((userId) => sketch.levels.of(userId) > sketch.levels.of(sender));
    if (membershipIn(event) === "ban" && isOutranked) return top;
    const own = sketch.maySignFor(sender) && sketch.isJoined(sender) ? [sender] : [];
    return [...own, ...top];
  }

  #send(step: Step, senders: readonly string[], eventBy: (sender: string) => Proposal | undefined) {
    const { sketch } = this;
    return sketch.firstOf(senders, (sender) => {
      const event = eventBy(sender);
      const join = event && sketch.allows(event) ? this.joins.current(sender) : undefined;
      const cites = [sketch.clean(POWER_LEVELS), sketch.clean(JOIN_RULES), join];
      return event && join && sketch.add(step, event, { cites });
    });
  }

  /** A moderator's reason for a ban stays with the ban, unless an erased user gave it or is named in it. */
  #contentFor(sender: string, event: StateEvent): JsonObject {
    const { sketch } = this;
    const content = without(sketch.wholeContent(event), ["third_party_invite"]);
    const keepsAll = sender === event.sender || membershipIn(event) === "ban";
    if (keepsAll && sketch.erasedIn({ ...event, content }).length === 0) return content;
    return Object.fromEntries(Object.entries(content).filter(([key]) => PROFILE.includes(key)));
  }

  #knock(event: StateEvent): Planned | undefined {
    const { sketch } = this;
    if (!sketch.maySignFor(event.sender)) return undefined;
    const knock = membership(event.sender, event.sender, "knock", this.#contentFor(event.sender, event));
    return sketch.add("member", knock, { cites: [sketch.clean(POWER_LEVELS), sketch.clean(JOIN_RULES)] });
  }

  /** Nobody can remove a former admin, and nobody can leave twice. A local one can be invited, and decline at once. */
  #declineAgain(userId: string): Planned | undefined {
    const { sketch } = this;
    if (!sketch.maySignFor(userId)) return undefined;
    return sketch.attempt(() => {
      const senders = sketch.ranked.slice(0, 1);
      const invitation = this.#send("former_member", senders, (sender) => membership(sender, userId, "invite"));
      const cites = [sketch.clean(POWER_LEVELS), sketch.clean(MEMBER, userId)];
      return (
        invitation && sketch.add("former_member", membership(userId, userId, "leave"), { cites, withPrevious: true })
      );
    });
  }
}
