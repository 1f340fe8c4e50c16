import { type Command, Option } from "commander";
import type { Named } from "../../admin/room-names.js";
import { PIN_POLICIES, type PinPolicy } from "../../config/sections/general.js";
import type { RoomReport } from "../../erasure/rooms/room-reports.js";
import { OperatorError } from "../../util/errors.js";
import { counted } from "../../util/wording.js";
import { withAdminApi } from "../admin-api.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print } from "../output.js";
import { checkRoom, cureText, indented, roomLabel } from "../room-text.js";

interface Options extends ConfigOption, JsonOption {
  readonly policy?: PinPolicy | "default";
  readonly refresh?: boolean;
}

type Listed = Named<RoomReport>;

const EFFECTS: Record<PinPolicy, string> = {
  refuse: "refused",
  defer: "sent on to another server",
  redact: "let in, and see erased users' IDs",
};

/** In order. A room is listed under the first that fits it. */
const SECTIONS: readonly (readonly [heading: string, fits: (room: Listed) => boolean])[] = [
  ["Of a room version that Lethe does not know", ({ kind }) => kind === "unknown_version"],
  ["Closed to new servers (pinned)", (room) => isLivePinned(room) && room.policy !== "redact"],
  ["Open, but new servers see erased users' IDs (pinned, redact)", (room) => isLivePinned(room)],
  ["Direct chats", ({ kind }) => kind === "direct"],
  ["Replaced, or with no other local user", ({ status }) => status === "pinned"],
  ["Open to new servers (protected)", () => true],
];

const isLivePinned = ({ status, kind }: Listed) => status === "pinned" && kind === "room";

export function register(program: Command): void {
  const policy = new Option("--policy <policy>", "override pinned_rooms for this room");
  addDataCommand(program, "rooms [room]", "list the rooms that erased users were in, or one by its ID or alias")
    .addOption(policy.choices([...PIN_POLICIES, "default"]))
    .option("--refresh", "read every room from the homeserver again")
    .action(async (room: string | undefined, options: Options) => {
      if (options.policy && !room) throw new OperatorError("--policy needs a room ID or an alias.");
      const only = room === undefined ? "" : `&room=${encodeURIComponent(checkRoom(room))}`;
      await withAdminApi(options, async (api) => {
        if (options.policy) {
          const body = { room_id: room, policy: options.policy === "default" ? null : options.policy };
          const set = await api.call<Pick<RoomReport, "room_id" | "policy">>("/rooms/policy", body);
          return print(options, set, () => [`While ${set.room_id} is pinned, new servers are ${EFFECTS[set.policy]}.`]);
        }
        const { rooms } = await api.call<{ rooms: Listed[] }>(`/rooms?refresh=${options.refresh === true}${only}`);
        print(options, { rooms }, () => (rooms.length > 0 ? roomsText(rooms) : ["No affected room is known."]));
      });
    });
}

function roomsText(rooms: readonly Listed[]): string[] {
  const sectionOf = (room: Listed) => SECTIONS.find(([, fits]) => fits(room));
  return SECTIONS.flatMap((section) => {
    const these = rooms.filter((room) => sectionOf(room) === section);
    return these.length > 0 ? [`${section[0]}: ${these.length}`, ...indented(these.flatMap(roomText))] : [];
  });
}

function roomText(room: Listed): string[] {
  const { status, policy, stranded, exposures, erased_users: erased, unacknowledged_servers: servers } = room;
  const figures = [
    counted(erased, "erased user"),
    ...(stranded > 0 ? [`${counted(stranded, "message")} of other servers stranded`] : []),
    ...(exposures > 0 ? [counted(exposures, "exposure")] : []),
  ];
  const showsPolicy = room.policy_overridden || (status === "pinned" && policy !== "refuse");
  return [
    `${roomLabel(room)} (${figures.join(", ")})`,
    ...indented([
      ...(status === "protected" ? [] : cureText(room)),
      ...(showsPolicy
        ? [
            `While it is pinned, new servers are ${EFFECTS[policy]} (${policy}${room.policy_overridden ? ", overridden" : ""}).`,
          ]
        : []),
      ...(servers.length > 0
        ? [`${counted(servers.length, "acquainted server")} yet to acknowledge: ${servers.join(", ")}`]
        : []),
    ]),
  ];
}
