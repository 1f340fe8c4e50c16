import { type Command, Option } from "commander";
import type { Config } from "../config/schema.js";

export interface ConfigOption {
  readonly config: string;
}

export interface JsonOption {
  readonly json?: boolean;
}

/** A subcommand that takes `--config`. */
export function addCommand(parent: Command, nameAndArguments: string, description: string): Command {
  const config = new Option("-c, --config <file>", "the config file").env("LETHE_CONFIG").default("lethe.yaml");
  return parent.command(nameAndArguments).description(description).addOption(config);
}

/** A subcommand that takes `--config` and `--json`. */
export function addDataCommand(parent: Command, nameAndArguments: string, description: string): Command {
  return addCommand(parent, nameAndArguments, description).option("--json", "print JSON");
}

export async function configOf(options: ConfigOption): Promise<Config> {
  const { loadConfig } = await import("../config/load.js");
  return loadConfig(options.config);
}
