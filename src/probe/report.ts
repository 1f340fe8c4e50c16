import type { PinPolicy } from "../config/sections/general.js";
import { PROBE_OUTCOMES, type ProbeOutcome } from "../store/probes.js";
import type { Finding, FindingKind, Left } from "./findings.js";
import type { Walk } from "./walk.js";

export interface RoomProbe {
  readonly room_id: string;
  /** `refused`: pinned, and closed to strangers. `not_served`: the homeserver has left or purged it. */
  readonly outcome: ProbeOutcome | "refused" | "not_served";
  /** Why the user cannot be hidden here; empty if they can. */
  readonly pins: readonly string[];
  readonly findings: readonly Finding[];
  /** What Lethe knowingly leaves. It has no bearing on the outcome. */
  readonly left: readonly Left[];
  readonly answers: Readonly<Record<string, number>>;
  readonly events: number;
  readonly user_events: number;
  readonly unverified_signatures: number;
  readonly cut_short: boolean;
  readonly error?: string;
}

export interface ProbeReport {
  readonly outcome: ProbeOutcome;
  readonly mode: "enforce" | "observe";
  /** Whether the homeserver's own list of the user's rooms was among the sources. */
  readonly rooms_listed: boolean;
  readonly rooms: readonly RoomProbe[];
}

/** What a server can ask without being in the room. */
const OPEN_TO_ALL = ["hierarchy", "make_knock", "make_join"];
const GIVE_THE_ID: readonly FindingKind[] = ["user_id", "pending_membership"];

/**
 * The walk sees what a member would, so in a pinned room it meets the ID whatever the policy. That counts only if a
 * stranger can get in. The user's content is a leak everywhere. `policy` is undefined in observe mode.
 */
export function judgeRoom(
  roomId: string,
  walk: Walk,
  pins: readonly string[],
  policy: PinPolicy | undefined,
): RoomProbe {
  const closed = pins.length > 0 && (policy === "refuse" || policy === "defer") && !walk.letIn;
  const opened = pins.length > 0 && policy === "redact";
  const needsMembership = ({ kind, endpoint }: Finding) =>
    GIVE_THE_ID.includes(kind) && !OPEN_TO_ALL.includes(endpoint);
  const findings = walk.findings.filter((finding) => !closed || !needsMembership(finding));
  const meanings: Record<FindingKind, ProbeOutcome> = {
    user_id: opened ? "exposed" : "leak",
    pending_membership: opened ? "exposed" : "leak",
    content: "leak",
    display_name: "leak",
    avatar: "leak",
    quotation: "leak",
    copy: "leak",
    bad_hash: "invalid",
    bad_signature: "invalid",
    unanswered: "incomplete",
  };
  const outcome = worstOf([...findings.map(({ kind }) => meanings[kind]), walk.events > 0 ? "clean" : "incomplete"]);
  return {
    room_id: roomId,
    outcome: outcome === "clean" && closed ? "refused" : outcome,
    pins,
    findings,
    left: walk.left,
    answers: walk.answers,
    events: walk.events,
    user_events: walk.userEvents,
    unverified_signatures: walk.unverified,
    cut_short: walk.cutShort,
  };
}

export function unwalkedRoom(roomId: string, outcome: "not_served" | "incomplete", error?: string): RoomProbe {
  const nothing = {
    pins: [],
    findings: [],
    left: [],
    answers: {},
    events: 0,
    user_events: 0,
    unverified_signatures: 0,
  };
  return { room_id: roomId, outcome, ...nothing, cut_short: false, ...(error && { error }) };
}

export function worstOf(outcomes: readonly RoomProbe["outcome"][]): ProbeOutcome {
  return PROBE_OUTCOMES.findLast((outcome) => outcomes.includes(outcome)) ?? "clean";
}
