import { counted } from "../../util/wording.js";

/** Why a room stays closed to new servers. */
export type ClosedReason =
  | "founder"
  | "policy_server"
  | "unknown_version"
  | "no_local_member"
  | "no_local_power"
  | "remote_user_joined"
  | "remote_members"
  | "powerful_member"
  | "stranger_present"
  | "not_allowed"
  // The rest can pass by themselves.
  | "busy"
  | "invitation_failed"
  | "not_accepted"
  | "keeps_changing";

export interface Closed {
  readonly reason: ClosedReason;
  /** In everyday words. Names no user. */
  readonly explanation: string;
  /** The one command that would open the room. */
  readonly command: string;
}

/** What an event of a re-root is for. */
export type Step =
  | "merge"
  | "restore"
  | "rejoin"
  | "hand_on"
  | "give_up_power"
  | "leave"
  | "power_levels"
  | "join_rules"
  | "voucher"
  | "member"
  | "ban"
  | "invitation"
  | "former_member"
  | "removal"
  | "state";

export interface PlannedEvent {
  readonly step: Step;
  /** In whose name it is sent. */
  readonly sender: string;
  readonly type: string;
  readonly state_key: string | null;
  readonly membership: string | null;
  /** Who is handed power, if `step` is `hand_on`. */
  readonly heir?: string;
}

interface Report<Outcome> {
  readonly room_id: string;
  readonly outcome: Outcome;
  /** Null unless the room is, or would stay, closed. */
  readonly closed: Closed | null;
  /** What would be sent, or what was. */
  readonly events: readonly PlannedEvent[];
  readonly warnings: readonly string[];
}

export type UnpinPlan = Report<"already_open" | "would_open" | "would_stay_closed">;
export type UnpinResult = Report<"already_open" | "opened" | "closed">;

type Cure = "refound" | "reinvite" | "again";

const REASONS: Record<ClosedReason, readonly [Cure, (count: number) => string]> = {
  founder: ["refound", () => "An erased user created this room, and a room names its creator for good"],
  policy_server: ["refound", () => "The room has a policy server, which would not sign what Lethe serves"],
  unknown_version: [
    "again",
    () => "Lethe does not know this room's version. Upgrade Lethe first, or upgrade the room from a client",
  ],
  no_local_member: ["refound", () => "No local member would be left in the room"],
  no_local_power: ["refound", () => "No local member has, or can be handed, the power to set the room's state again"],
  remote_user_joined: ["again", () => "An erased user of another server is still in the room, and must leave first"],
  remote_members: [
    "reinvite",
    (count) => `${counted(count, "member")} of other servers would have to be removed and invited again`,
  ],
  powerful_member: [
    "refound",
    (count) => `${counted(count, "membership")} would have to be set again, and no local member outranks the holder`,
  ],
  stranger_present: ["refound", () => "Opening the room would show an erased user to a server that joined it since"],
  not_allowed: ["refound", () => "The room's rules do not let its state be sent again"],
  busy: ["again", () => "Another run is working on this room"],
  invitation_failed: ["reinvite", () => "An invited user's server did not confirm their invitation"],
  not_accepted: ["again", () => "The homeserver did not accept an event"],
  keeps_changing: ["again", () => "The room's state kept changing during the work"],
};

/** Whoever creates a room chooses its ID, and a shell reads "!" even between double quotes. */
const quoted = (roomId: string) => `'${roomId.replaceAll("'", "'\\''")}'`;

export function closedBy(reason: ClosedReason, roomId: string, count = 0): Closed {
  const [cure, explain] = REASONS[reason];
  const room = quoted(roomId);
  const commands = {
    refound: `lethe refound ${room}`,
    reinvite: `lethe unpin ${room} --reinvite`,
    again: `lethe unpin ${room}`,
  };
  return { reason, explanation: explain(count), command: commands[cure] };
}

/** Whether the same run may succeed later, with nothing else done. */
export function mayPass({ reason }: Closed): boolean {
  return ["busy", "invitation_failed", "not_accepted", "keeps_changing"].includes(reason);
}
