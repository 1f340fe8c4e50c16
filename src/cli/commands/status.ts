import type { Command } from "commander";
import type { OverviewAnswer, StatusAnswer } from "../../admin/erasure-routes.js";
import { counted } from "../../util/wording.js";
import { withAdminApi } from "../admin-api.js";
import { stateText, statusText } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print, remark, table } from "../output.js";
import { checkUserId } from "../user-id.js";

export function register(program: Command): void {
  addDataCommand(program, "status [user]", "show how far one erasure, or all of them, have come").action(
    (user: string | undefined, options: ConfigOption & JsonOption) =>
      withAdminApi(options, async (api) => {
        if (user === undefined) print(options, await api.call<OverviewAnswer>("/status"), overviewText);
        else print(options, await api.call<StatusAnswer>("/status", { user_id: checkUserId(user) }), statusText);
        if (!api.running) remark("No Lethe is running here. This is what the store holds.");
      }),
  );
}

function warnings({
  closed_rooms: closed,
  rejoined_users: rejoined,
  admin_token_problem: tokenProblem,
}: OverviewAnswer) {
  const { room: rooms = 0, unknown_version: unknown = 0 } = closed;
  return [
    rooms > 0 && `New servers cannot join ${counted(rooms, "room")}. "lethe rooms" says why, and how to open each.`,
    unknown > 0 && `Lethe does not know the version of ${counted(unknown, "room")}, and serves no other server there.`,
    rejoined > 0 &&
      `Joined to a room again after their erasure: ${counted(rejoined, "user")}. A bridge may be doing that.`,
    tokenProblem,
  ].filter((line) => typeof line === "string");
}

function overviewText(overview: OverviewAnswer): string[] {
  const { mode, erasures, unfinished } = overview;
  const counts = Object.entries(erasures).map(([state, count]) => `${count} ${state}`);
  const rows = unfinished.map((erasure) => {
    const open = erasure.steps.filter(({ state }) => state === "failed" || state === "waiting" || state === "manual");
    return [
      erasure.user_id ?? `(ID dropped: ${erasure.user_hash.slice(0, 12)})`,
      mode === "observe" ? "recorded only" : stateText(erasure),
      open.map(({ name, state }) => `${name}: ${state}`).join(", "),
    ];
  });
  return [
    `Mode: ${mode}`,
    `Erasures: ${counts.join(", ")}`,
    ...(rows.length > 0 ? ["Unfinished, newest first:"] : []),
    ...table(rows, "  "),
    ...warnings(overview),
  ];
}
