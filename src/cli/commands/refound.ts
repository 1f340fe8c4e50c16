import type { Command } from "commander";
import type { Refounded } from "../../repair/refound/refound.js";
import { counted } from "../../util/wording.js";
import { withAdminApi } from "../admin-api.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print } from "../output.js";
import { checkUserId } from "../user-list.js";

interface Options extends ConfigOption, JsonOption {
  readonly founder?: string;
  readonly roomVersion?: string;
}

export function register(program: Command): void {
  addDataCommand(program, "refound <room>", "replace a pinned room with a successor that names no erased user")
    .option("--founder <user>", "the local user to found it (default: the room's most powerful local member)")
    .option("--room-version <version>", "its room version (default: the same)")
    .action(async (room: string, options: Options) => {
      const founder = options.founder && checkUserId(options.founder);
      const body = { room_id: room, founder, room_version: options.roomVersion };
      print(options, await withAdminApi(configOf(options), (api) => api.call<Refounded>("/rooms/refound", body)), text);
    });
}

function text({ room_id: roomId, successor, founder, invited, left_out: leftOut, warnings }: Refounded): string[] {
  if (founder === null) return [`${roomId} was already replaced by ${successor}. Nothing has changed.`];
  return [
    `${roomId} is replaced by ${successor}, founded by ${founder}.`,
    ...(invited > 0 ? [`Invited ${counted(invited, "member")}.`] : []),
    ...(leftOut.length > 0
      ? [`Left out, as an erased user wrote them or is named in them: ${leftOut.join(", ")}.`]
      : []),
    ...warnings.map((warning) => `Warning: ${warning}.`),
  ];
}
