#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command } from "commander";
import { MatrixError } from "../matrix/errors.js";
import { codeOf, OperatorError } from "../util/errors.js";
import { importDirectory } from "../util/modules.js";
import { remark } from "./output.js";

/** Each file in `commands/` is one of these. */
interface CommandModule {
  register(program: Command): void;
}

const { version, description } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
const program = new Command("lethe").description(description).version(version).showHelpAfterError("(see --help)");
const commands = await importDirectory<CommandModule>(import.meta.url, "commands");
for (const command of commands.values()) command.register(program);

// `lethe status | head` closes the pipe early, which is no reason to stop work that is under way.
process.stdout.on("error", (error) => {
  if (codeOf(error) !== "EPIPE") process.exitCode = 1;
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof OperatorError || error instanceof MatrixError)) throw error;
  remark(...error.message.split("\n"));
  process.exitCode = 1;
}
