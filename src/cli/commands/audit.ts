import { existsSync } from "node:fs";
import type { Command } from "commander";
import { AuditLog } from "../../audit/log.js";
import { encode } from "../../audit/statements.js";
import { exportLines, type Verdict, verifyExport, verifyStore } from "../../audit/verify.js";
import { secretPath } from "../../store/secrets.js";
import { markerPath, openStore } from "../../store/store.js";
import { OperatorError } from "../../util/errors.js";
import { counted } from "../../util/wording.js";
import { readCheckpoints, readLines, readPublicKey, writeOut } from "../evidence-files.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print } from "../output.js";

type Options = ConfigOption & JsonOption;

export function register(program: Command): void {
  const audit = program.command("audit").description("check, export or checkpoint the audit log");

  addDataCommand(audit, "verify [file]", "check the store's audit log, or an exported one; exit 1 if it was changed")
    .option("--checkpoint <file>", "earlier checkpoints or a receipt; may be repeated", collect)
    .option("--key <key>", "the public key to check an export with, or a file that holds it; no config is then read")
    .action(verify);

  addDataCommand(audit, "export", "write the audit log as JSON Lines, ending in a checkpoint")
    .option("--out <file>", "write to this file instead of standard output")
    .action((options: Options & { out?: string }) =>
      withLog(options, (log) => writeOut(options.out, exportLines(log))),
    );

  addDataCommand(audit, "checkpoint", "print a signed checkpoint, to be kept somewhere else").action(
    async (options: Options) => {
      const { intact, checkpoint } = await withLog(options, verifyStore);
      if (!intact || !checkpoint) throw new OperatorError('The audit log is not intact. Run "lethe audit verify".');
      await writeOut(undefined, [`${encode(checkpoint)}\n`]);
    },
  );

  addDataCommand(audit, "key", "print the public key that checks exports, checkpoints and receipts").action(
    async (options: Options) => {
      const { id, publicKey } = await withLog(options, async (log) => log.key);
      print(options, { key_id: id, public_key: publicKey }, () => [publicKey]);
    },
  );
}

const collect = (value: string, values: string[] = []) => [...values, value];

async function verify(file: string | undefined, options: Options & { checkpoint?: string[]; key?: string }) {
  const earlier = (options.checkpoint ?? []).flatMap(readCheckpoints);
  const key = options.key === undefined ? undefined : readPublicKey(options.key);
  let verdict: Verdict;
  if (file !== undefined) {
    if (!key && !existsSync(options.config)) throw new OperatorError("Give the public key with --key.");
    const publicKey = key ?? (await withLog(options, async (log) => log.key.publicKey));
    verdict = await verifyExport(readLines(file), publicKey, earlier);
  } else {
    verdict = await withLog(options, (log) =>
      key ? verifyExport(exportLines(log), key, earlier) : verifyStore(log, earlier),
    );
  }
  print(options, verdict, ({ intact, records, problems }) => {
    if (!intact) return [...problems, "The audit log is NOT intact."];
    const against =
      earlier.length > 0
        ? `It extends ${counted(earlier.length, "earlier checkpoint")}.`
        : "A return to an older copy of the whole log shows only against an earlier checkpoint (--checkpoint).";
    return [`The audit log is intact: ${counted(records, "record")}.`, against];
  });
  if (!verdict.intact) process.exitCode = 1;
}

/** Opens the store alone, so an auditor needs neither the homeserver's key nor its token. */
async function withLog<T>(options: ConfigOption, work: (log: AuditLog) => Promise<T>): Promise<T> {
  const config = await configOf(options);
  // A store made here by mistake would be empty, and would pass for an intact log.
  if (!existsSync(config.secret_path ? markerPath(config.data_dir) : secretPath(config.data_dir))) {
    throw new OperatorError(
      `There is no audit log: ${config.data_dir} holds no store that can be read. Lethe makes one when it first starts.`,
    );
  }
  const { db, secrets, close } = await openStore(config);
  try {
    return await work(new AuditLog({ db, secrets, serverName: config.server_name }));
  } finally {
    await close();
  }
}
