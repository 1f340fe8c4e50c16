import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { ErasureAnswer, Failure, PlanAnswer } from "../../admin/erasure-routes.js";
import { isUserId, serverOf } from "../../matrix/ids.js";
import { formatDuration } from "../../util/duration.js";
import { messageOf, OperatorError } from "../../util/errors.js";
import { readOperatorFile } from "../../util/operator-file.js";
import { counted } from "../../util/wording.js";
import { type AdminApi, withAdminApi } from "../admin-api.js";
import { confirm } from "../confirm.js";
import { outcomeText, planText } from "../erasure-text.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { progress } from "../progress.js";
import { checkUserId } from "../user-id.js";
import { parseUserList } from "../user-list.js";

interface Options extends ConfigOption, JsonOption {
  readonly file: string[];
  readonly column?: string;
  readonly now?: boolean;
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

/** The running server's, which differ from the file's until it is restarted. */
interface Settings {
  readonly server_name: string;
  readonly mode: string;
  readonly unpin: string;
  readonly grace_period_ms: number;
  readonly has_admin_token: boolean;
}

const USERS_PER_REQUEST = 100;
const USERS_SHOWN = 20;

export function register(program: Command): void {
  addDataCommand(program, "erase [users...]", "shield users now, and erase them for good after the grace period")
    .option(
      "-f, --file <file>",
      "a list of user IDs or a CSV file; - for standard input",
      (file, all: string[]) => [...all, file],
      [],
    )
    .option("--column <name>", "the CSV column to use, by header or number")
    .option("--now", "skip the grace period")
    .option("-y, --yes", "do not ask")
    .option("--dry-run", "list what would go, and change nothing")
    .action(async (users: string[], options: Options) => {
      const userIds = userIdsOf(users, options);
      await withAdminApi(options, (api) => (options.dryRun ? dryRun : erase)(api, userIds, options));
    });
}

function userIdsOf(users: string[], { file: files, column }: Options): string[] {
  const read = (path: string) =>
    parseUserList(readOperatorFile(path === "-" ? 0 : path, "user list"), path === "-" ? "stdin" : path, column);
  const named = users.flatMap((user) => (!isUserId(user) && existsSync(user) ? read(user) : checkUserId(user)));
  const userIds = [...new Set([...named, ...files.flatMap(read)])];
  if (userIds.length === 0) throw new OperatorError("Name a user, such as @alice:example.org, or give --file.");
  return userIds;
}

async function dryRun(api: AdminApi, userIds: string[], options: Options): Promise<void> {
  const plans: PlanAnswer[] = [];
  const failures = await inBatches(userIds, async (batch) => {
    const body = { user_ids: batch, together_with: userIds };
    const answer = await api.call<{ plans: PlanAnswer[]; failures: Failure[] }>("/plan", body);
    plans.push(...answer.plans);
    return answer.failures;
  });
  print(options, { plans, failures }, () => [...plans.flatMap(planText), "This was a dry run: nothing has changed."]);
  reportFailures(failures, "could not be looked up");
}

async function erase(api: AdminApi, userIds: string[], options: Options): Promise<void> {
  if (!options.yes) await askFirst(userIds, await api.call<Settings>("/settings"), options);
  const erasures: ErasureAnswer[] = [];
  const failures = await inBatches(userIds, async (batch) => {
    const body = { user_ids: batch, now: options.now === true };
    erasures.push(...(await api.call<{ erasures: ErasureAnswer[] }>("/erase", body)).erasures);
    return [];
  });
  print(options, { erasures, failures }, () => erasures.flatMap(outcomeText));
  if (!api.running && erasures.length > 0) {
    remark('No Lethe is running here. This is stored, and "lethe serve" will enforce it and run the other steps.');
  }
  reportFailures(failures, "may not be shielded. It is safe to run this again");
}

/** One failed request does not stop the rest. */
async function inBatches(userIds: string[], work: (batch: string[]) => Promise<Failure[]>): Promise<Failure[]> {
  const failures: Failure[] = [];
  await progress.show("Going through the users", userIds.length, async (advance) => {
    for (let start = 0; start < userIds.length; start += USERS_PER_REQUEST) {
      const batch = userIds.slice(start, start + USERS_PER_REQUEST);
      const failAll = (error: unknown) =>
        batch.map((id) => ({ user_id: id, errcode: "M_UNKNOWN", error: messageOf(error) }));
      failures.push(...(await work(batch).catch(failAll)));
      advance(batch.length);
    }
  });
  return failures;
}

function reportFailures(failures: Failure[], consequence: string): void {
  if (failures.length === 0) return;
  const lines = failures.slice(0, USERS_SHOWN).map(({ user_id: id, error }) => `${id}: ${error}`);
  throw new OperatorError([...lines, `${counted(failures.length, "user")} ${consequence}.`].join("\n"));
}

async function askFirst(userIds: string[], settings: Settings, { now }: Options): Promise<void> {
  const local = userIds.filter((id) => serverOf(id) === settings.server_name).length;
  const when = now ? "At once" : `After ${formatDuration(settings.grace_period_ms)}, unless cancelled`;
  const destruction = settings.has_admin_token
    ? `${counted(local, "account")} will be deactivated, with uploads deleted and abandoned rooms purged`
    : "other servers will be told, and the steps on the homeserver will be left for you";
  remark(
    ...userIds.slice(0, USERS_SHOWN).map((id) => `  ${id}`),
    ...(userIds.length > USERS_SHOWN ? [`  and ${userIds.length - USERS_SHOWN} more`] : []),
    settings.mode === "observe"
      ? "Lethe is in observe mode. What follows takes effect only when it starts to enforce."
      : `${counted(userIds.length, "user")} will be shielded now.`,
    settings.unpin === "auto"
      ? "Lethe will lock each local account, and take the user out of the rooms that this keeps open to new servers."
      : "Their rooms may then be closed to new servers; --dry-run lists them.",
    ...(local > 0 ? [`${when}: ${destruction}. That cannot be undone; --dry-run lists what would go.`] : []),
  );
  await confirm("Nobody was erased");
}
