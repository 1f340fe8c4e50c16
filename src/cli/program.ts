import { readFileSync } from "node:fs";
import { Command } from "commander";

type Load = () => Promise<{ register(program: Command): void }>;

/** Every command, in the order of the help. Only the one that is run is loaded. */
const COMMANDS: readonly (readonly [name: string, summary: string, load: Load])[] = [
  ["init", "write a config from Synapse's own", () => import("./commands/init.js")],
  ["serve", "run the proxy", () => import("./commands/serve.js")],
  ["check", "test the set-up against the homeserver", () => import("./commands/check.js")],
  ["erase", "hide users now, and erase them after the grace period", () => import("./commands/erase.js")],
  ["status", "show how far erasures have come", () => import("./commands/status.js")],
  ["cancel", "call off an erasure", () => import("./commands/cancel.js")],
  ["rooms", "list the rooms that erased users were in", () => import("./commands/rooms.js")],
  ["unpin", "open a closed room to new servers, in place", () => import("./commands/unpin.js")],
  ["refound", "replace a closed room with a successor", () => import("./commands/refound.js")],
  ["probe", "read a user's rooms as a new server would", () => import("./commands/probe.js")],
  ["receipt", "print or check a signed statement about an erasure", () => import("./commands/receipt.js")],
  ["audit", "check, export or checkpoint the audit log", () => import("./commands/audit.js")],
  ["export", "write a user's data to a ZIP file", () => import("./commands/export.js")],
  ["consent", "see who has agreed to the privacy notice, and ask the rest", () => import("./commands/consent.js")],
  ["move-store", "copy the SQLite store to PostgreSQL", () => import("./commands/move-store.js")],
  ["demo", "show what other servers get from recorded rooms", () => import("./commands/demo.js")],
];

/** The program, ready to parse `args`. */
export async function createProgram(args: readonly string[]): Promise<Command> {
  const { version, description } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("lethe").description(description).version(version).showHelpAfterError("(see --help)");
  const [first, second] = args.filter((arg) => !arg.startsWith("-"));
  const wanted = first === "help" ? second : first;
  for (const [name, summary, load] of COMMANDS) {
    if (name === wanted) (await load()).register(program);
    else program.command(name).summary(summary);
  }
  return program;
}
