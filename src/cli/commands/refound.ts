import type { Command } from "commander";
import type { Named } from "../../admin/room-names.js";
import type { RoomReport } from "../../erasure/reports.js";
import type { Refounded } from "../../repair/refound/report.js";
import type { Selection } from "../../repair/refound/selection.js";
import { OperatorError } from "../../util/errors.js";
import { type AdminApi, withAdminApi } from "../admin-api.js";
import { confirm } from "../confirm.js";
import { addDataCommand, type ConfigOption, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { progress } from "../progress.js";
import { adviceText, type Label, refoundText, skippedText } from "../refound-text.js";
import { checkRoom, roomLabel } from "../room-text.js";
import { checkUserId } from "../user-id.js";

const ROUTE = "/rooms/refound";

interface Options extends ConfigOption, JsonOption {
  readonly founder?: string;
  readonly roomVersion?: string;
  readonly all?: boolean;
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

interface Batch {
  readonly rooms: Refounded[];
  /** The other rooms are not held up by these. */
  readonly failures: { readonly room: string; readonly error: string }[];
}

export function register(program: Command): void {
  addDataCommand(program, "refound [rooms...]", "replace closed rooms with successors that name no erased user")
    .option("--all", 'every closed room that "lethe unpin" cannot open, except direct chats')
    .option(
      "--founder <user>",
      "the local user to found it (default: a local admin of the room, or the server's admin)",
    )
    .option("--room-version <version>", "its room version (default: the same)")
    .option("--dry-run", "say what would be done, and change nothing")
    .option("-y, --yes", "do not ask")
    .action(async (rooms: string[], options: Options) => {
      if (rooms.length > 0 === (options.all === true)) {
        throw new OperatorError(
          'Give either the rooms, by ID or alias, or --all. "lethe rooms" lists the closed ones.',
        );
      }
      for (const room of rooms) checkRoom(room);
      const founder = options.founder && checkUserId(options.founder);
      await withAdminApi(options, (api) => refound(api, rooms, { ...options, founder }));
    });
}

async function refound(api: AdminApi, given: string[], options: Options): Promise<void> {
  const { rooms, skipped } = options.all ? await api.call<Selection>(ROUTE) : { rooms: given, skipped: [] };
  const isOne = given.length === 1;
  const isOnTerminal = process.stdin.isTTY && process.stderr.isTTY;
  const asks = isOnTerminal && !options.yes && !options.dryRun;
  const label = options.json && !asks ? String : await readLabels(api);
  const run = (chosen: readonly string[], dryRun: boolean) =>
    eachRoom(chosen, dryRun ? "Planning" : "Refounding", isOne, (room) => {
      const body = { room_id: room, founder: options.founder, room_version: options.roomVersion };
      return api.call<Refounded>(ROUTE, { ...body, ...(dryRun && { dry_run: true }) });
    });

  let batch = await run(rooms, asks || options.dryRun === true);
  if (asks && batch.rooms.some(({ founder }) => founder !== null)) {
    remark(...batch.rooms.flatMap((room) => refoundText(room, label, "planned")));
    remark(...adviceText(batch.rooms), "The old messages stay in the old room. This cannot be undone.");
    await confirm("No room was changed");
    // Only what the operator was shown.
    const done = await run([...new Set(batch.rooms.map((room) => room.room_id))], false);
    batch = { rooms: done.rooms, failures: [...batch.failures, ...done.failures] };
  }

  const lines = [
    ...batch.rooms.flatMap((room) => refoundText(room, label, options.dryRun ? "planned" : "done")),
    ...skipped.map((room) => skippedText(room, label)),
    ...batch.failures.map(({ room, error }) => `${label(room)} failed: ${error}`),
    ...(options.dryRun ? adviceText(batch.rooms) : []),
    ...(rooms.length === 0 ? ["No room needs a successor."] : []),
  ];
  print(options, isOne ? batch.rooms[0] : { ...batch, skipped }, () => lines);
  if (batch.failures.length > 0) process.exitCode = 1;
}

/** Read first, as a room loses its alias when it is replaced. */
async function readLabels(api: AdminApi): Promise<Label> {
  const { rooms } = await api.call<{ rooms: Named<RoomReport>[] }>("/rooms");
  const labels = new Map(rooms.map((room) => [room.room_id, roomLabel(room)]));
  return (roomId) => labels.get(roomId) ?? roomId;
}

async function eachRoom(
  rooms: readonly string[],
  activity: string,
  stopsAtFailure: boolean,
  work: (room: string) => Promise<Refounded>,
): Promise<Batch> {
  const reports: Refounded[] = [];
  const failures: Batch["failures"] = [];
  await progress.show(activity, rooms.length > 1 ? rooms.length : null, async (advance) => {
    for (const room of rooms) {
      try {
        reports.push(await work(room));
      } catch (error) {
        if (stopsAtFailure || !(error instanceof OperatorError)) throw error;
        failures.push({ room, error: error.message });
      }
      advance();
    }
  });
  // A room that was replaced later in the same run has a successor that points the right way.
  const replaced = new Set(reports.map((report) => report.room_id));
  const stillStale = (report: Refounded) => report.stale_rooms.filter((roomId) => !replaced.has(roomId));
  return { rooms: reports.map((report) => ({ ...report, stale_rooms: stillStale(report) })), failures };
}
