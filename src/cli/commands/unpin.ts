import type { Command } from "commander";
import type { Named } from "../../admin/room-names.js";
import type { RoomReport } from "../../erasure/rooms/room-reports.js";
import type { UnpinPlan, UnpinResult } from "../../repair/unpin/outcome.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import { OperatorError } from "../../util/errors.js";
import { type AdminApi, withAdminApi } from "../admin-api.js";
import { confirm } from "../confirm.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { progress } from "../progress.js";
import { checkRoom } from "../room-text.js";
import { planText, resultText } from "../unpin-text.js";

const ROUTE = "/rooms/unpin";
const ROOMS_AT_ONCE = 8;

interface Options extends ConfigOption, JsonOption {
  readonly all?: boolean;
  readonly dryRun?: boolean;
  readonly reinvite?: boolean;
  readonly yes?: boolean;
}

/** A room that could not be read or worked on. The other rooms are not held up by it. */
interface Failure {
  readonly room: string;
  readonly error: string;
}

export function register(program: Command): void {
  addDataCommand(
    program,
    "unpin [rooms...]",
    "open closed rooms to new servers, keeping their IDs, members and history",
  )
    .option("--all", "every closed room, except direct chats")
    .option("--dry-run", "list each event and in whose name it would be sent, and change nothing")
    .option("--reinvite", "remove the members of other servers who keep a room closed, and invite them again")
    .option("-y, --yes", "do not ask")
    .action(async (rooms: string[], options: Options) => {
      if (rooms.length > 0 === (options.all === true)) {
        throw new OperatorError(
          'Give either the rooms, by ID or alias, or --all. "lethe rooms" lists the closed ones.',
        );
      }
      const config = await configOf(options);
      if (config.mode === "observe" && !options.dryRun) {
        throw new OperatorError("Observe mode changes nothing. Use --dry-run, or set mode: enforce.");
      }
      await withAdminApi(config, (api) => unpin(api, rooms.map(checkRoom), options));
    });
}

async function unpin(api: AdminApi, given: readonly string[], options: Options): Promise<void> {
  const failures: Failure[] = [];
  /** In the order of `rooms`, less those that fail. */
  async function askForEach<Answer>(label: string, rooms: readonly string[], dryRun: boolean): Promise<Answer[]> {
    const answers = new Map<string, Answer>();
    const ask = async (room: string) => {
      try {
        const order = { room_id: room, reinvite: options.reinvite === true, dry_run: dryRun };
        answers.set(room, await api.call<Answer>(ROUTE, order));
      } catch (error) {
        if (!(error instanceof OperatorError)) throw error;
        failures.push({ room, error: error.message });
      }
    };
    await progress.show(label, rooms.length, (advance) =>
      forEachConcurrently(rooms, ROOMS_AT_ONCE, (room) => ask(room).then(() => advance())),
    );
    return rooms.flatMap((room) => answers.get(room) ?? []);
  }
  function finish<Report>(rooms: Report[], text: (room: Report) => string[]): void {
    const lines = [...rooms.flatMap(text), ...failures.map(({ room, error }) => `${room}: ${error}`)];
    print(options, { rooms, failures }, () => (lines.length > 0 ? lines : ["No room is closed."]));
    if (failures.length > 0) process.exitCode = 1;
  }

  const found = await askForEach<Named<UnpinPlan>>("Reading rooms", options.all ? await closedRooms(api) : given, true);
  const plans = [...new Map(found.map((plan) => [plan.room_id, plan])).values()];
  if (options.dryRun) return finish(plans, (plan) => planText(plan, true));

  const toChange = plans.filter(({ events }) => events.length > 0).map((plan) => plan.room_id);
  if (!options.yes && toChange.length > 0) {
    remark(...plans.flatMap((plan) => planText(plan, false)), "--dry-run lists every event.");
    await confirm("No room was changed");
  }
  const changed = await askForEach<Named<UnpinResult>>("Opening rooms", toChange, false);
  const results = [...changed, ...plans.filter(({ events }) => events.length === 0).map(asResult)];
  finish(results, resultText);
  if (results.some(({ closed }) => closed)) process.exitCode = 1;
}

/** For a room that the operator was shown no work in, and that is therefore left alone. */
const asResult = (plan: Named<UnpinPlan>): Named<UnpinResult> => ({
  ...plan,
  outcome: plan.closed ? "closed" : "already_open",
});

async function closedRooms(api: AdminApi): Promise<string[]> {
  const { rooms } = await api.call<{ rooms: RoomReport[] }>("/rooms?refresh=true");
  const { owing_invitations: owing } = await api.call<{ owing_invitations: string[] }>(ROUTE);
  // Nobody expects a new server in a direct chat, or in a room that is replaced or abandoned.
  const closed = rooms.filter(({ status, kind }) => status === "pinned" && kind === "room");
  return [...new Set([...closed.map((room) => room.room_id), ...owing])];
}
