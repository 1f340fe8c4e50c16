import type { Command } from "commander";
import { moveStore } from "../../store/move.js";
import { sqlitePath } from "../../store/store.js";
import { messageOf, OperatorError } from "../../util/errors.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, table } from "../output.js";

export function register(program: Command): void {
  addDataCommand(program, "move-store", "copy the SQLite store in data_dir to the PostgreSQL at database_url").action(
    async (options: ConfigOption & JsonOption) => {
      const { data_dir: dataDir, database_url: url, secret_path: secretPath } = await configOf(options);
      if (!url) throw new OperatorError("Set database_url to the PostgreSQL database that is to take the store.");
      const rows = await moveStore(dataDir, url, secretPath).catch((error) => {
        throw error instanceof OperatorError ? error : new OperatorError(`Nothing was moved: ${messageOf(error)}`);
      });
      print(options, { rows }, () => [
        ...table(Object.entries(rows).map(([name, count]) => [name, String(count)])),
        `The store is now in PostgreSQL. Once Lethe runs on it, delete ${sqlitePath(dataDir)}, and keep the rest.`,
      ]);
    },
  );
}
