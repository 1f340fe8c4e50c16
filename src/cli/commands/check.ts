import type { Command } from "commander";
import { OperatorError } from "../../util/errors.js";
import { type CheckResult, runChecks } from "../checks.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, table } from "../output.js";

export function register(program: Command): void {
  addDataCommand(program, "check", "test the set-up against the homeserver").action(
    async (options: ConfigOption & JsonOption) => {
      const checks = await resultsFor(options);
      const ok = checks.every(({ status }) => status !== "failed");
      const label = (status: string) => (status === "failed" ? "FAILED" : status);
      print(options, { ok, checks }, () =>
        table(checks.map(({ status, name, message }) => [label(status), name, message])),
      );
      if (!ok) process.exitCode = 1;
    },
  );
}

async function resultsFor(options: ConfigOption): Promise<CheckResult[]> {
  try {
    return await runChecks(configOf(options));
  } catch (error) {
    if (!(error instanceof OperatorError)) throw error;
    return error.message.split("\n").map((message) => ({ name: "config", status: "failed", message }));
  }
}
