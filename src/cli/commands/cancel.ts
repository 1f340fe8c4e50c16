import type { Command } from "commander";
import type { CancelAnswer } from "../../admin/erasure-routes.js";
import { OperatorError } from "../../util/errors.js";
import { withAdminApi } from "../admin-api.js";
import { cancelText } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { checkUserId } from "../user-id.js";

export function register(program: Command): void {
  addDataCommand(program, "cancel <user>", "call off an erasure whose irreversible steps have not begun").action(
    async (user: string, options: ConfigOption & JsonOption) => {
      const body = { user_id: checkUserId(user) };
      const report = await withAdminApi(options, (api) => api.call<CancelAnswer>("/cancel", body));
      print(options, report, cancelText);
      if (report.state === "shielded") {
        remark("The homeserver has erased this account, so the shield stays until you reactivate it there.");
      }
      if (report.restored?.lock_problem || report.restored?.rooms.some(({ unfinished }) => unfinished)) {
        throw new OperatorError("The erasure is cancelled, but not all is given back yet. Run this again.");
      }
    },
  );
}
