import { serverOf } from "../matrix/ids.js";
import { stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { authoriserOf, boundNames, JOIN_RULES, MEMBER, membershipOf, POWER_LEVELS } from "./event-parts.js";

/** What decides an event's fate besides the event itself. */
export interface Rules {
  readonly serverName: string;
  readonly version: RoomVersion;
  /** Whether a name, topic or avatar that a hidden user set is served. */
  readonly roomDetails?: "withhold" | "keep";
  isHidden(userId: string): boolean;
}

/**
 * Whether an event is hidden, which depends on its auth chain alone.
 *
 * - `plain`: not hidden.
 * - `swapped`: hidden behind a stand-in with the same ID (versions 1 and 2), so events that cite it are unharmed.
 * - `moved`: hidden behind a stand-in with another ID.
 * - `withheld`: hidden, and no stand-in could be signed and authorised.
 */
export type Standing = "plain" | "swapped" | "moved" | "withheld";

/** The event's own ID leads nowhere for a stranger. */
export const leavesGap = (standing: Standing): boolean => standing === "moved" || standing === "withheld";

export interface Fate {
  readonly kind: "untouched" | "hidden" | "withheld" | "bridged" | "stranded" | "redacted";
  /** Its content names or quotes a hidden user, so the real event is only ever served redacted. */
  readonly sensitive: boolean;
  /** It has a stand-in, under an ID other than its own. */
  readonly moves: boolean;
  /** Its stand-in has its content, scrubbed. */
  readonly keepsContent: boolean;
}

export const UNTOUCHED: Fate = { kind: "untouched", sensitive: false, moves: false, keepsContent: false };

export const hasStandIn = (fate: Fate): boolean => fate.kind === "hidden" || fate.kind === "bridged";

function keepsId(event: Pdu, rules: Rules): boolean {
  return !rules.version.hashedEventIds && serverOf(event.id) === rules.serverName;
}

/** Whether our signature is the only one that a stand-in would need. Dendrite also wants the invited server's. */
function canSign(event: Pdu, rules: Rules): boolean {
  // Up to version 5 only the server that an aliases event is keyed by may send it.
  if (event.type === "m.room.aliases" && event.stateKey !== rules.serverName) return false;
  const invited = membershipOf(event) === "invite" ? event.stateKey : undefined;
  return [event.sender, authoriserOf(event), invited].every(
    (userId) => userId === undefined || serverOf(userId) === rules.serverName || rules.isHidden(userId),
  );
}

export interface Cited {
  readonly standing: Standing;
  readonly event: Pdu | undefined;
}

/** Whether the auth rules let the event pass without this one of those that it cites. */
function canDoWithout(cited: Pdu | undefined, event: Pdu, auth: readonly Cited[]): boolean {
  const membership = membershipOf(event);
  if (cited?.type === POWER_LEVELS) {
    // With no power levels, anyone may speak, come and go.
    const ownMembership = membership !== undefined && event.stateKey === event.sender;
    return ownMembership || (event.stateKey === undefined && event.type !== "m.room.redaction");
  }
  const isPublic = auth.some(
    (each) => each.event?.type === JOIN_RULES && stringAt(each.event.content, "join_rule") === "public",
  );
  return membership === "join" && isPublic && cited !== undefined && membershipOf(cited) === "invite";
}

export function standingOf(event: Pdu, auth: readonly Cited[], rules: Rules): Standing {
  const hidden =
    auth.some((cited) => leavesGap(cited.standing)) || boundNames(event, rules.version).some(rules.isHidden);
  if (!hidden) return "plain";
  const authorised = auth.every((cited) => cited.standing !== "withheld" || canDoWithout(cited.event, event, auth));
  if (!authorised || !canSign(event, rules)) return "withheld";
  return keepsId(event, rules) ? "swapped" : "moved";
}

/** Whether an event is a hidden user's own, or is their membership. Any other that is hidden is somebody else's to keep. */
export function isTheirs(
  event: Pick<Pdu, "sender" | "type" | "stateKey">,
  { isHidden }: Pick<Rules, "isHidden">,
): boolean {
  return isHidden(event.sender) || (event.type === MEMBER && isHidden(event.stateKey ?? ""));
}

export function hiddenFate(standing: Exclude<Standing, "plain">, theirs: boolean): Fate {
  if (standing === "withheld") return { ...UNTOUCHED, kind: "withheld", sensitive: true };
  return { kind: "hidden", sensitive: true, moves: standing === "moved", keepsContent: !theirs };
}

export interface Surroundings {
  /** One of its `prev_events` leaves a gap. */
  readonly afterGap: boolean;
  /** Its relation points at an event that moves. */
  readonly followsMoved: boolean;
  readonly sensitive: boolean;
  /** It has been given a stand-in before, perhaps for content that has since been redacted. */
  readonly minted: boolean;
}

/** The fate of an event that is not hidden itself. */
export function plainFate(event: Pdu, around: Surroundings, rules: Rules): Fate {
  const { afterGap, sensitive } = around;
  if (!afterGap && !sensitive && !around.followsMoved && !around.minted) return UNTOUCHED;
  const sameId = keepsId(event, rules);
  if (canSign(event, rules) && (sameId || rules.version.hashedEventIds)) {
    return { kind: "bridged", sensitive, moves: !sameId, keepsContent: true };
  }
  if (afterGap) return { ...UNTOUCHED, kind: "stranded", sensitive };
  return sensitive ? { ...UNTOUCHED, kind: "redacted", sensitive } : UNTOUCHED;
}
