import { type Command, InvalidArgumentError } from "commander";
import type { Finding, FindingKind, LeftKind } from "../../probe/findings.js";
import type { ProbeReport, RoomProbe } from "../../probe/report.js";
import { counted } from "../../util/wording.js";
import { withAdminApi } from "../admin-api.js";
import { describePins } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { checkUserId } from "../user-id.js";

type Options = ConfigOption & JsonOption & { room?: string[]; allRooms?: boolean; events: number };

const FINDINGS: Record<FindingKind, string> = {
  user_id: "The user's ID was given by",
  content: "The user's content was given by",
  display_name: "The user's display name was given by",
  avatar: "The user's avatar was given by",
  quotation: "A quotation of the user's words was given by",
  copy: "A copy of the user's words was given by",
  pending_membership:
    "An invitation or knock is unanswered. Deactivation will end it, and so name the user to every server in the room",
  bad_hash: "An event with a wrong content hash came from",
  bad_signature: "An event with a wrong signature came from",
  unanswered: "There was an error instead of an answer from",
};

const LEFT: Record<LeftKind, string> = {
  typed_name: "Somebody typed the user's name",
  repeated_words: "Somebody repeated the user's words",
  reused_avatar: "Somebody used the user's avatar",
  room_details: "The user set the room's name, topic or avatar (room_details: keep)",
};
const EVENTS_SHOWN = 3;

const ENDINGS: Record<ProbeReport["outcome"], { code: number; text: string }> = {
  clean: { code: 0, text: "No leak found." },
  incomplete: { code: 2, text: "No leak found, but the check is INCOMPLETE." },
  exposed: { code: 1, text: "LEAK: strangers who join a pinned room get the user's ID, though not their content." },
  invalid: { code: 1, text: "INVALID: other servers would reject some of these events." },
  leak: { code: 1, text: "LEAK: a stranger can get the user's ID or content." },
};

export function register(program: Command): void {
  addDataCommand(program, "probe <user>", "read a user's rooms as a stranger would; exit 1 on a leak, 2 if incomplete")
    .option("--room <room>", "probe this room too, by ID or alias; may be repeated", collect)
    .option("--all-rooms", "probe every room of the homeserver, for others' mentions of the user; slow")
    .option("--events <count>", "how far back to read each room", parseCount, 10_000)
    .action(async (user: string, options: Options) => {
      const order = {
        user_id: checkUserId(user),
        rooms: options.room,
        all_rooms: options.allRooms,
        max_events: options.events,
      };
      const report = await withAdminApi(options, (api) => {
        if (!api.running) remark("Lethe is not running, so this shows what it would serve with this config.");
        return api.call<ProbeReport>("/probe", order);
      });
      print(options, report, () => reportText(report, options));
      process.exitCode = ENDINGS[report.outcome].code;
    });
}

const collect = (room: string, rooms: string[] = []) => [...rooms, room.trim()];

function parseCount(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("It must be a whole number above 0.");
  return Number(text);
}

function reportText({ rooms, outcome, mode, rooms_listed: listed }: ProbeReport, { allRooms }: Options): string[] {
  const shown = allRooms ? rooms.filter((room) => room.outcome !== "clean" || room.user_events > 0) : rooms;
  const left = rooms.flatMap(leftText);
  return [
    ...shown.flatMap(roomText),
    shown.length < rooms.length &&
      `Clean, and with no event of the user's: ${counted(rooms.length - shown.length, "room")}.`,
    ...(left.length > 0 ? ["Lethe knowingly leaves these. To remove one, redact its event:", ...left] : []),
    rooms.length === 0 && "No room of this user's is known.",
    !listed && "The homeserver could not be asked for the user's rooms. Name any that are missing with --room.",
    mode === "observe" && "Lethe is in observe mode, so it hides nothing.",
    ENDINGS[outcome].text,
  ].filter((line) => line !== false);
}

function eventsText(eventIds: readonly string[], count = eventIds.length): string {
  return eventIds.slice(0, EVENTS_SHOWN).join(", ") + (count > EVENTS_SHOWN ? " and more" : "");
}

function leftText({ room_id: id, left }: RoomProbe): string[] {
  return left.map(
    ({ kind, events, event_ids: eventIds }) =>
      `  ${id}: ${LEFT[kind]}${events > 0 ? `, in ${eventsText(eventIds, events)}` : ""}`,
  );
}

function findingsText(kind: string, text: string, findings: readonly Finding[]): string[] {
  const found = findings.filter((finding) => finding.kind === kind);
  if (found.length === 0) return [];
  const endpoints = found.filter(({ answers }) => answers > 0).map(({ endpoint }) => endpoint);
  const eventIds = [...new Set(found.flatMap((finding) => finding.event_ids))];
  return [
    `${`${text} ${endpoints.join(", ")}`.trim()}.`,
    ...(eventIds.length > 0 ? [`  See ${eventsText(eventIds)}`] : []),
  ];
}

function roomText(room: RoomProbe): string[] {
  const { room_id: id, outcome, findings } = room;
  if (outcome === "not_served") return [`${id}: not served, as the homeserver is not in this room`];
  if (room.error) return [`${id}: incomplete: ${room.error}`];
  const answers = Object.values(room.answers).reduce((sum, count) => sum + count, 0);
  const endpoints = Object.keys(room.answers).length;
  const details = [
    ...Object.entries(FINDINGS).flatMap(([kind, text]) => findingsText(kind, text, findings)),
    room.pins.length > 0 &&
      `Pinned: ${describePins(room.pins)}. No rewrite can hide the ID from a server in this room.`,
    outcome === "refused" && "New servers are refused, so none gets the ID.",
    outcome === "exposed" &&
      'Its policy is "redact", so new servers are let in. See "lethe rooms" and "lethe refound".',
    room.cut_short && "Older history was not read. Raise --events to go further back.",
    room.unverified_signatures > 0 && `No key was found to check ${counted(room.unverified_signatures, "event")} with.`,
  ].filter((line) => line !== false);
  return [
    `${id}: ${outcome} (${counted(room.events, "event")} in ${counted(answers, "answer")} from ${counted(endpoints, "endpoint")})`,
    ...details.map((line) => `  ${line}`),
  ];
}
