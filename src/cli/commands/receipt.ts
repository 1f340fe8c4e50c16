import type { Command } from "commander";
import { isAbout, type Receipt, receiptSchema } from "../../audit/receipt.js";
import { isSignedBy, readAs } from "../../audit/statements.js";
import { OperatorError } from "../../util/errors.js";
import { readOperatorFile } from "../../util/operator-file.js";
import { counted } from "../../util/wording.js";
import { withAdminApi } from "../admin-api.js";
import { readPublicKey, writeOut } from "../evidence-files.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print, table } from "../output.js";
import { checkUserId } from "../user-id.js";

export function register(program: Command): void {
  const receipt = addDataCommand(
    program,
    "receipt <user>",
    "print a signed statement of what was done and what remains",
  )
    .option("--out <file>", "write the receipt to this file, and print a summary")
    .action(async (user: string, options: ConfigOption & JsonOption & { out?: string }) => {
      const order = { user_id: checkUserId(user) };
      const signed = await withAdminApi(options, (api) => api.call<Receipt>("/receipt", order));
      await writeOut(options.out, [`${JSON.stringify(signed, null, 2)}\n`]);
      if (options.out !== undefined) print(options, signed, receiptText);
    });

  addDataCommand(receipt, "verify <file>", "check a receipt offline; no config is read")
    .requiredOption("--key <key>", "the audit key or the homeserver's public key, or a file that holds one")
    .option("--user <id>", "also check that the receipt is this user's")
    .action((file: string, _options: unknown, command: Command) => verify(file, command.optsWithGlobals()));
}

function verify(file: string, options: JsonOption & { key: string; user?: string }): void {
  const key = readPublicKey(options.key);
  const userId = options.user === undefined ? undefined : checkUserId(options.user);
  const receipt = readAs(receiptSchema, readOperatorFile(file, "receipt"));
  if (!receipt) throw new OperatorError(`${file} is not a receipt as "lethe receipt" writes it.`);
  let problem: string | undefined;
  if (!isSignedBy(receipt, key)) problem = "It was changed, or was not signed with this key.";
  else if (userId && !isAbout(receipt, userId)) problem = "It is genuine, but another user's.";
  if (problem) {
    print(options, { valid: false, problem }, () => [`The receipt is NOT valid. ${problem}`]);
    process.exitCode = 1;
    return;
  }
  const whose = userId ? `, and is for ${userId}` : "";
  print(options, { valid: true, receipt }, () => [`The receipt is valid${whose}.`, ...receiptText(receipt)]);
}

function sentText(events: readonly { room_id: string }[]): string {
  const rooms = new Set(events.map((event) => event.room_id));
  return events.length === 0 ? "nothing" : `${counted(events.length, "event")} in ${counted(rooms.size, "room")}`;
}

function receiptText({ erasure, remaining, probe, audit_log: log, ...receipt }: Receipt): string[] {
  const left = [
    ...(erasure.state === "shielded" ? ["The user is only shielded: no step that deletes their data is planned"] : []),
    ...(erasure.state === "lifted" ? ["The erasure was lifted: the user is no longer hidden"] : []),
    ...remaining.steps.map((name) => `Step not done: ${name}`),
    ...remaining.pinned_rooms.map(({ room_id: id, policy }) => `Pinned room (${policy}): ${id}`),
    ...remaining.exposures.map(({ server, room_id: id, at }) => `ID exposed to ${server} in ${id} at ${at}`),
    ...remaining.servers_not_reached.map(({ server, notice }) => `Server not reached (${notice}): ${server}`),
  ];
  return [
    ...table([
      ["Issued", `${receipt.issued_at} by ${receipt.server_name}`],
      ["Requested", `${erasure.requested_at} (${erasure.source})`],
      ["Shielded", erasure.shielded ? `since ${erasure.cut_off}` : "NO"],
      ["State", erasure.state],
      ["Acknowledged by", receipt.servers_acknowledged.join(", ") || "no server"],
      ...(receipt.events_sent ? [["Sent in users' names", sentText(receipt.events_sent)]] : []),
      ["Latest probe", probe ? `${probe.outcome} at ${probe.at}` : "none"],
      ["Audit log", log.intact ? "intact" : "NOT intact"],
    ]),
    "Steps:",
    ...table(
      receipt.steps.map(({ title, state, at, detail }) => [state, at ?? "", detail ? `${title} (${detail})` : title]),
      "  ",
    ),
    left.length > 0 ? "Remaining:" : "Remaining: nothing that Lethe knows of.",
    ...left.map((line) => `  ${line}`),
  ];
}
