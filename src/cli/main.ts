#!/usr/bin/env node
import { MatrixError } from "../matrix/errors.js";
import { codeOf, OperatorError } from "../util/errors.js";
import { keepTicksFast } from "../util/ticks.js";
import { enableCompileCache } from "./cache.js";
import { remark } from "./output.js";
import { createProgram } from "./program.js";

keepTicksFast();
// Commands are loaded after this, and so come from the cache.
enableCompileCache();
const program = await createProgram(process.argv.slice(2));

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
