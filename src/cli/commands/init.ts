import { type Command, Option } from "commander";
import { DEFAULT_CONFIG_PATH, parseConfig } from "../../config/load.js";
import { confirm } from "../confirm.js";
import { cautions, nextSteps, REVERSE_PROXIES, type ReverseProxy, summary } from "../init/advice.js";
import { carryOut } from "../init/carry-out.js";
import { configText } from "../init/config-text.js";
import { type InitOptions, makePlan } from "../init/plan.js";
import { parseOrigin } from "../origin.js";
import { print, remark } from "../output.js";

interface Options extends InitOptions {
  readonly proxy: ReverseProxy;
  readonly yes?: boolean;
}

export function register(program: Command): void {
  const proxy = new Option("--proxy <name>", "the reverse proxy to print lines for").choices(
    Object.keys(REVERSE_PROXIES),
  );
  program
    .command("init")
    .description("write a config from Synapse's own, and print the lines for the reverse proxy")
    .requiredOption("--synapse-config <path...>", "Synapse's config files or folders, in the order that it reads them")
    .addOption(new Option("--out <file>", "the config to write").env("LETHE_CONFIG").default(DEFAULT_CONFIG_PATH))
    .option("--data-dir <folder>", "where the store goes (default: data, beside the config)")
    .addOption(proxy.default("nginx"))
    .option("--homeserver-url <url>", "where Lethe reaches Synapse, if not where its config says", parseOrigin)
    .option("--client-url <url>", "the same for its client and admin APIs, if they are elsewhere", parseOrigin)
    .addOption(new Option("--admin-token-file <file>", "use this token, and register no admin").conflicts("adminToken"))
    .option("--no-admin-token", "go without an admin token")
    .option("-y, --yes", "do not ask first")
    .action(init);
}

async function init(options: Options): Promise<void> {
  const plan = await makePlan(options);
  // An admin must not be registered for a config that Lethe would then refuse.
  parseConfig(configText(plan), "The config that would be written");
  remark(...summary(plan));
  if (!options.yes) await confirm("Nothing was done");
  const done = await carryOut(plan);
  const notes = cautions(plan).flatMap((caution) => [`Note: ${caution}`, ""]);
  print({}, [...done, "", ...notes, ...nextSteps(plan, options.proxy)], (lines) => lines);
}
