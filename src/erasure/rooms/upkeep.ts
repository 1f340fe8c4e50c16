import type { PlanOptions, Unpinning, UnpinOptions } from "../../repair/unpin/options.js";
import { mayPass, type UnpinPlan, type UnpinResult } from "../../repair/unpin/outcome.js";
import { ROOMS_AT_ONCE } from "../../rooms/background.js";
import { type RoomKind, type UpkeepRow, UpkeepStore } from "../../store/upkeep.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import { KeyedSemaphore } from "../../util/semaphore.js";
import type { ErasureContext } from "../context.js";
import { exclusively } from "../exclusively.js";
import { refreshPins } from "../user-rooms.js";
import { basisOf, reasonsOf, type Users, usersIn } from "./affected.js";
import { opensByItself } from "./kinds.js";
import type { Memberships } from "./memberships.js";
import { plainObstacle, type RoomNotes } from "./notes.js";
import { pauseAfter, pauseBefore, pauseBetweenChecks } from "./pauses.js";

export interface UpkeepParts {
  readonly unpinner: Unpinning;
  readonly memberships: Memberships;
  readonly notes: RoomNotes;
}

type Progress = Omit<UpkeepRow, "room_id" | "basis">;

const UNTOUCHED: Progress = { asked_at: null, repairs: 0, repaired_at: null, setbacks: 0, next_at: null };

function setBack(row: Progress, mayPassSoon: boolean, latest = Infinity): Progress {
  const nextAt = Math.min(Date.now() + pauseAfter(row.setbacks, mayPassSoon), latest);
  return { ...row, setbacks: row.setbacks + 1, next_at: nextAt };
}

/**
 * Keeps one room as its erasures call for: ends unwanted memberships, and opens it under `unpin: auto` or where the
 * operator has had it opened before. The operator's own runs go through here, so that it hears of them.
 */
export class Upkeep implements Unpinning {
  readonly #store: UpkeepStore;
  readonly #turns = new KeyedSemaphore(1);

  constructor(
    private readonly context: ErasureContext,
    private readonly parts: UpkeepParts,
  ) {
    this.#store = new UpkeepStore(context.store.db);
  }

  plan(roomId: string, options?: PlanOptions): Promise<UnpinPlan> {
    return this.parts.unpinner.plan(roomId, options);
  }

  unpin(roomId: string, options?: UnpinOptions): Promise<UnpinResult> {
    return this.#turns.run(roomId, async () => {
      const askedAt = Date.now();
      const result = await this.#unpin(roomId, options);
      if (result.closed) return result;
      const watched = this.#watched({ ...UNTOUCHED, asked_at: askedAt, repaired_at: Date.now() });
      await this.#save(roomId, watched);
      return result;
    });
  }

  isDue(row: UpkeepRow | undefined, users: Users): boolean {
    return !row || row.basis !== basisOf(this.context, users) || (row.next_at ?? Infinity) <= Date.now();
  }

  /** Does what is due in each room, and plans another try where that fails. Throws if a replica keeps one for long. */
  tend(roomIds: readonly string[], signal?: AbortSignal, advance?: () => void): Promise<void> {
    return forEachConcurrently(roomIds, ROOMS_AT_ONCE, async (roomId) => {
      signal?.throwIfAborted();
      await this.#turns.run(roomId, () =>
        exclusively(this.context, `upkeep ${roomId}`, () => this.#tendIfDue(roomId, signal)),
      );
      advance?.();
    });
  }

  async #tendIfDue(roomId: string, signal: AbortSignal | undefined): Promise<void> {
    const row = await this.#store.row(roomId);
    if (!this.isDue(row, await usersIn(this.context, roomId))) return;
    const progress = await this.#tend(roomId, row, signal).catch((err: unknown) => {
      signal?.throwIfAborted();
      this.context.log[row?.setbacks ? "debug" : "warn"](
        { room: roomId, err },
        "Work on a room failed; it will be retried",
      );
      return setBack(row ?? UNTOUCHED, true);
    });
    await this.#save(roomId, progress);
  }

  async #tend(roomId: string, last: Progress | undefined, signal: AbortSignal | undefined): Promise<Progress> {
    const { memberships, notes } = this.parts;
    const row = last ?? UNTOUCHED;
    // A room that is new here has just been read, for the erasure.
    const read = (last ? undefined : this.context.rooms.peek(roomId)) ?? (await refreshPins(this.context, roomId));
    if (read === "unreadable") return setBack(row, true);
    const room = read === "left" ? undefined : await memberships.end(read);
    const kind = room ? notes.kindOf(room) : "abandoned";
    if (last || kind !== "room") await notes.setKinds([{ room_id: roomId, kind }]);
    if (!room) {
      if (read !== "left") await refreshPins(this.context, roomId);
      return { ...row, setbacks: 0, next_at: null };
    }
    // A re-root would take the user out too, and so must wait as long.
    const dueAt = Math.min(...(await memberships.unwantedIn(room)).map((unwanted) => unwanted.dueAt));
    // The homeserver or the bridge may end the membership sooner.
    if (dueAt < Infinity) return setBack(row, true, dueAt > Date.now() ? dueAt : undefined);
    if (last) await memberships.noteLeaves(room);
    return this.#keepOpen(roomId, kind, row, signal);
  }

  async #keepOpen(roomId: string, kind: RoomKind, row: Progress, signal: AbortSignal | undefined): Promise<Progress> {
    const { config, registry, log } = this.context;
    const users = await usersIn(this.context, roomId);
    const reasons = reasonsOf(users);
    if (reasons.length === 0) return this.#watched(row);
    const newestCutOff = Math.max(...users.map(({ userHash }) => registry.findByHash(userHash)?.cutOff ?? Infinity));
    // What the operator asked for does not cover a user who was erased since.
    const isAskedFor = (row.asked_at ?? 0) > newestCutOff;
    const isWanted = isAskedFor || (config.unpin === "auto" && opensByItself(kind));
    if (!isWanted || plainObstacle(roomId, kind, reasons)) {
      await this.parts.notes.plan(roomId, kind, users, signal);
      return { ...row, setbacks: 0, next_at: null };
    }

    const isRelapse = (row.repaired_at ?? 0) > newestCutOff;
    const repairs = isRelapse ? row.repairs + 1 : 0;
    const dueAt = (row.repaired_at ?? 0) + pauseBefore(repairs);
    if (isRelapse && dueAt > Date.now()) return { ...row, next_at: dueAt };
    if (isRelapse && row.setbacks === 0) log.warn({ room: roomId }, "A room that was opened has closed again");
    const { closed, events } = await this.#unpin(roomId, { signal });
    const tried = events.length > 0 ? { ...row, repairs, repaired_at: Date.now() } : row;
    if (closed) return setBack(tried, mayPass(closed));
    // Pins that outlast a run which found nothing to do must not bring the next one at once.
    return events.length > 0 ? this.#watched(tried) : setBack(row, false);
  }

  async #unpin(roomId: string, options: UnpinOptions | undefined): Promise<UnpinResult> {
    const { unpinner, notes } = this.parts;
    const result = await unpinner.unpin(roomId, options);
    const users = await usersIn(this.context, roomId);
    if (result.closed && users.length > 0) await notes.setObstacle(roomId, users, result.closed);
    return result;
  }

  #watched(row: Progress): Progress {
    if (row.repaired_at === null) return { ...row, setbacks: 0, next_at: null };
    const pause = pauseBetweenChecks(Date.now() - row.repaired_at, this.context.config.homeserver.poll_interval);
    return { ...row, setbacks: 0, next_at: Math.round(Date.now() + pause) };
  }

  async #save(roomId: string, progress: Progress): Promise<void> {
    const basis = basisOf(this.context, await usersIn(this.context, roomId));
    await this.#store.put({ ...progress, room_id: roomId, basis });
  }
}
