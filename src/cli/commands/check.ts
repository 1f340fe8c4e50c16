import type { Command } from "commander";
import { OperatorError } from "../../util/errors.js";
import type { CheckResult } from "../checks/check.js";
import { runChecks } from "../checks/run.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { parseOrigin } from "../origin.js";
import { print, table } from "../output.js";

interface Options extends ConfigOption, JsonOption {
  readonly public?: string[];
}

export function register(program: Command): void {
  addDataCommand(program, "check", "test the set-up against the homeserver")
    .option(
      "--public <url>",
      "test that federation at this address goes through Lethe; may be repeated",
      (url, urls: string[] = []) => [...urls, parseOrigin(url)],
    )
    .action(async (options: Options) => {
      const checks = await resultsFor(options);
      const ok = checks.every(({ status }) => status !== "failed");
      const label = (status: string) => (status === "failed" ? "FAILED" : status);
      print(options, { ok, checks }, () =>
        table(checks.map(({ status, name, message }) => [label(status), name, message])),
      );
      if (!ok) process.exitCode = 1;
    });
}

async function resultsFor(options: Options): Promise<CheckResult[]> {
  try {
    return await runChecks(await configOf(options), options.public);
  } catch (error) {
    if (!(error instanceof OperatorError)) throw error;
    return error.message.split("\n").map((message) => ({ name: "config", status: "failed", message }));
  }
}
