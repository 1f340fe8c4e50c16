import { type Command, Option } from "commander";
import { PIN_POLICIES, type PinPolicy } from "../../config/sections/general.js";
import type { RoomReport } from "../../erasure/reports.js";
import { isRoomId } from "../../matrix/ids.js";
import { OperatorError } from "../../util/errors.js";
import { counted } from "../../util/wording.js";
import { withAdminApi } from "../admin-api.js";
import { describePins } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, table } from "../output.js";

interface Options extends ConfigOption, JsonOption {
  readonly policy?: PinPolicy | "default";
  readonly refresh?: boolean;
}

export function register(program: Command): void {
  const policy = new Option("--policy <policy>", "override pinned_rooms for this room");
  addDataCommand(program, "rooms [room]", "list the rooms that erased users were in")
    .addOption(policy.choices([...PIN_POLICIES, "default"]))
    .option("--refresh", "read every room from the homeserver again")
    .action(async (room: string | undefined, options: Options) => {
      if (options.policy && !room) throw new OperatorError("--policy needs a room ID.");
      if (room !== undefined && !isRoomId(room)) {
        throw new OperatorError(`"${room}" is not a room ID, which starts with !. Run "lethe rooms" for the list.`);
      }
      await withAdminApi(configOf(options), async (api) => {
        if (options.policy) {
          const body = { room_id: room, policy: options.policy === "default" ? null : options.policy };
          const set = await api.call<Pick<RoomReport, "room_id" | "policy">>("/rooms/policy", body);
          const effect = set.policy === "redact" ? "let in, and see erased users' IDs" : "refused";
          return print(options, set, () => [`While ${set.room_id} is pinned, new servers are ${effect}.`]);
        }
        const all = await api.call<{ rooms: RoomReport[] }>(`/rooms?refresh=${options.refresh === true}`);
        const rooms = all.rooms.filter(({ room_id: id }) => room === undefined || id === room);
        print(options, { rooms }, () => (rooms.length > 0 ? roomsText(rooms) : ["No affected room is known."]));
      });
    });
}

function roomsText(rooms: RoomReport[]): string[] {
  const [header = "", ...rows] = table([
    ["ROOM", "STATUS", "ERASED", "STRANDED", "EXPOSURES"],
    ...rooms.map(({ room_id: id, status, policy, policy_overridden: overridden, ...counts }) => [
      id,
      status + (status === "pinned" || overridden ? ` (${policy}${overridden ? ", overridden" : ""})` : ""),
      ...[counts.erased_users, counts.stranded, counts.exposures].map(String),
    ]),
  ]);
  const described = rooms.flatMap(({ reasons, unacknowledged_servers: servers }, index) => [
    rows[index] ?? "",
    ...(reasons.length > 0 ? [`  Pinned because ${describePins(reasons)}.`] : []),
    ...(servers.length > 0
      ? [`  ${counted(servers.length, "acquainted server")} yet to acknowledge: ${servers.join(", ")}`]
      : []),
  ]);
  return [header, ...described];
}
