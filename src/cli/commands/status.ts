import type { Command } from "commander";
import type { ErasureReport, Overview } from "../../erasure/reports.js";
import { withAdminApi } from "../admin-api.js";
import { stateText, statusText } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, remark, table } from "../output.js";
import { checkUserId } from "../user-list.js";

export function register(program: Command): void {
  addDataCommand(program, "status [user]", "show how far one erasure, or all of them, have come").action(
    (user: string | undefined, options: ConfigOption & JsonOption) =>
      withAdminApi(configOf(options), async (api) => {
        if (user === undefined) print(options, await api.call<Overview>("/status"), overviewText);
        else print(options, await api.call<ErasureReport>("/status", { user_id: checkUserId(user) }), statusText);
        if (!api.running) remark("No Lethe is running here. This is what the store holds.");
      }),
  );
}

function overviewText({ mode, erasures, unfinished }: Overview): string[] {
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
  ];
}
