import type { Command } from "commander";
import type { ErasureReport } from "../../erasure/reports.js";
import { withAdminApi } from "../admin-api.js";
import { outcomeText } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { checkUserId } from "../user-list.js";

export function register(program: Command): void {
  addDataCommand(program, "cancel <user>", "call off an erasure whose irreversible steps have not begun").action(
    async (user: string, options: ConfigOption & JsonOption) => {
      const body = { user_id: checkUserId(user) };
      const report = await withAdminApi(configOf(options), (api) => api.call<ErasureReport>("/cancel", body));
      print(options, report, outcomeText);
      if (report.state === "shielded") {
        remark("The homeserver has erased this account, so the shield stays until you reactivate it there.");
      }
    },
  );
}
