import { setTimeout as sleep } from "node:timers/promises";
import { MatrixError } from "../matrix/errors.js";
import type { ErasedUsers } from "../rooms/erased-users.js";
import { tryReadPdu } from "../rooms/reader.js";
import { type Room, Stale } from "../rooms/room.js";
import type { Rooms } from "../rooms/rooms.js";
import type { Db } from "../store/database.js";
import { Leases } from "../store/leases.js";
import type { Preparation } from "../store/preparations.js";
import type { RoomStore } from "../store/rooms.js";
import type { Logger } from "../util/log.js";
import type { Tasks } from "../util/tasks.js";
import type { Views } from "./views.js";

/** No server has this name, so it is a stranger to everyone. */
const NEWCOMER = "";
const ROOMS_PER_ROUND = 20;
const PAGE = 100;
/** Keeps short rooms below the rate at which Synapse begins to delay the reading that callers wait for. */
const REST_MS = 1000;

export interface PreparerDeps {
  readonly db: Db;
  readonly registry: ErasedUsers;
  readonly rooms: Rooms;
  readonly roomStore: RoomStore;
  readonly views: Views;
  readonly tasks: Tasks;
  readonly log: Logger;
}

/** What a join and the first pages of history need stand-ins for. The newest come last, and are worked on first. */
async function firstNeeds(room: Room): Promise<string[]> {
  const depthOf = (id: string) => room.facts.get(id)?.depth ?? 0;
  const tainted = [...room.subjects.values()].flatMap((subject) => [...subject.tainted]);
  tainted.sort((a, b) => depthOf(a) - depthOf(b));
  const needs = [...tainted];
  for (const from of [tainted.slice(-1), room.heads]) {
    const page = await room.reader.backfill(from, PAGE);
    needs.push(...page.flatMap((json) => tryReadPdu(json, room.version)?.id ?? []).reverse());
  }
  return needs;
}

/** Makes the stand-ins of long rooms in the background, so that the first stranger need not wait for them. */
export class Preparer {
  readonly #leases: Leases;

  constructor(private readonly deps: PreparerDeps) {
    this.#leases = new Leases(deps.db);
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { registry, roomStore } = this.deps;
    const due = registry.problem ? [] : await roomStore.preparations.due(ROOMS_PER_ROUND);
    if (due.length === 0) return;
    await this.#leases.run("stand-ins", async (lost) => {
      const signal = AbortSignal.any([stopped, lost]);
      for (const [index, preparation] of due.entries()) {
        if (index > 0) await sleep(REST_MS, undefined, { signal });
        await this.#attempt(preparation, signal);
      }
    });
  }

  /** A room that cannot be read is given up: nothing is lost but time, once a stranger does come. */
  async #attempt(preparation: Preparation, signal: AbortSignal): Promise<void> {
    const { roomStore, log } = this.deps;
    try {
      await this.#prepare(preparation.roomId, signal);
    } catch (err) {
      if (err instanceof Stale) return;
      if (!(err instanceof MatrixError)) throw err;
      log.warn({ room: preparation.roomId, err }, "A room's stand-ins will be made when a new server asks for them");
    }
    await roomStore.preparations.finish(preparation);
  }

  async #prepare(roomId: string, signal: AbortSignal): Promise<void> {
    const { rooms, views, tasks } = this.deps;
    const room = await rooms.open(roomId, { fresh: true, background: true });
    const view = await views.hypothetical().of(room, NEWCOMER, "entering");
    if (view.context.hiddenUsers.isEmpty || (await view.refusal())) return;
    await tasks.run("Preparing history for new servers", null, async (advance) =>
      view.standIns.mint(await firstNeeds(room), { signal, advance }),
    );
  }
}
