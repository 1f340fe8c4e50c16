import { fileURLToPath } from "node:url";
import type { Command } from "commander";

export function register(program: Command): void {
  program
    .command("demo")
    .description("erase a user in recorded rooms, and show what other servers get")
    .option("--observe", "run the proxy in observe mode, to see the leak that it prevents")
    .action(async ({ observe }: { observe?: true }) => {
      const { runDemo } = await import("../../demo/demo.js");
      const main = fileURLToPath(new URL("../main.js", import.meta.url));
      const print = (line: string) => process.stdout.write(`${line}\n`);
      if (!(await runDemo({ main, mode: observe ? "observe" : "enforce", print }))) process.exitCode = 1;
    });
}
