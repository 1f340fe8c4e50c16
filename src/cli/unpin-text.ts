import type { Named } from "../admin/room-names.js";
import type { Closed, PlannedEvent, Step, UnpinPlan, UnpinResult } from "../repair/unpin/outcome.js";
import { counted } from "../util/wording.js";
import { table } from "./output.js";
import { roomLabel } from "./room-text.js";

const MEMBERSHIPS: Record<string, string> = { invite: "invites", leave: "removes", join: "joins", knock: "knocks" };

const WORDS: Record<Step, (event: PlannedEvent, target: string) => string> = {
  merge: () => "sends an empty event, which joins the room's branches",
  restore: ({ type }) => `repeats a change to ${type} that was made meanwhile`,
  rejoin: ({ membership }, target) =>
    membership === "invite" ? `invites ${target}` : "joins for one event, with no profile",
  hand_on: () => "hands their power to another local member",
  give_up_power: () => "gives up their power",
  leave: () => "leaves",
  power_levels: () => "sets the same power levels, less the erased users",
  join_rules: () => "sets the same join rules",
  voucher: ({ membership }, target) =>
    `vouches for ${membership ? target : "the power levels"}, in an event that no client shows`,
  member: ({ membership }) => `${MEMBERSHIPS[membership ?? ""]} again, with the same profile`,
  ban: (_, target) => `bans ${target} again`,
  invitation: (_, target) => `invites ${target} again`,
  former_member: ({ sender, membership }, target) => {
    if (membership === "invite") return `invites ${target}, who had left and declines at once`;
    return sender === target ? "declines" : `confirms that ${target} has left`;
  },
  removal: (_, target) => `removes ${target}`,
  state: ({ type }, key) => `sets the same ${type}${key ? ` for ${key}` : ""}`,
};

const describe = (event: PlannedEvent) => WORDS[event.step](event, event.state_key ?? "");

const tally = (events: readonly PlannedEvent[]) =>
  `${counted(events.length, "event")} in the name of ${counted(new Set(events.map(({ sender }) => sender)).size, "local user")}`;

const closedText = ({ explanation, command }: Closed) => [`  ${explanation}.`, `  To open it: ${command}`];

/** What people in the room will notice. */
function noticeable(events: readonly PlannedEvent[]): string[] {
  const those = (step: Step) => events.filter((event) => event.step === step);
  const removed = those("removal").length;
  return [
    ...those("hand_on").map(({ sender, heir }) => `  ${sender} hands their power to ${heir}.`),
    ...those("leave").map(({ sender }) => `  ${sender} leaves the room.`),
    ...(removed > 0
      ? [`  Removes ${counted(removed, "user")} of other servers. Members must accept a new invitation.`]
      : []),
  ];
}

export function planText(plan: Named<UnpinPlan>, each: boolean): string[] {
  const { outcome, closed, events } = plan;
  const room = roomLabel(plan);
  if (closed) return [`${room} would stay closed.`, ...closedText(closed)];
  if (events.length === 0) return [`${room} is open already.`];
  const verdict = outcome === "would_open" ? "would open, with" : "is open, and still needs";
  const listing = each
    ? table(
        events.map((event) => [event.sender, describe(event)]),
        "    ",
      )
    : [];
  return [`${room} ${verdict} ${tally(events)}.`, ...noticeable(events), ...listing];
}

export function resultText(result: Named<UnpinResult>): string[] {
  const { closed, events, warnings } = result;
  const room = roomLabel(result);
  const sent = events.length > 0 ? `Sent ${tally(events)}.` : "Nothing was changed.";
  const warned = warnings.map((warning) => `  Warning: ${warning}.`);
  if (closed) return [`${room} stays closed. ${sent}`, ...closedText(closed), ...warned];
  return [`${room} is open. ${sent}`, ...warned];
}
