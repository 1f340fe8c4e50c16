import { setTimeout as sleep } from "node:timers/promises";
import { UpkeepStore } from "../../store/upkeep.js";
import { Loop } from "../../util/loop.js";
import type { ErasureContext } from "../context.js";
import { affectedRooms } from "./affected.js";
import type { Upkeep } from "./upkeep.js";

const TICK_MS = 1000;
/** Going through the store takes no more than a fifth of the time, however often it is asked for. */
const REST_FACTOR = 4;
const MOST_ROUNDS = 2;

/** Hands `Upkeep` each room whose erasures or pins have changed, whatever changed them, or whose time has come. */
export class RoomWatch {
  readonly #store: UpkeepStore;
  readonly #loop: Loop;
  /** A long re-root goes on beside later rounds, so that it keeps no other room waiting. */
  readonly #tending = new Map<string, Promise<void>>();
  #nextRoundAt = 0;

  constructor(
    private readonly context: ErasureContext,
    private readonly upkeep: Upkeep,
  ) {
    this.#store = new UpkeepStore(context.store.db);
    this.#loop = new Loop({ name: "rooms", interval: TICK_MS, log: context.log, run: (signal) => this.#tick(signal) });
  }

  start(): void {
    this.#loop.start();
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
    await Promise.allSettled(this.#tending.values());
  }

  wake(): void {
    this.#nextRoundAt = 0;
  }

  /** Resolves when the rooms that are due now have been seen to. */
  async round(signal: AbortSignal): Promise<void> {
    this.#begin(await this.#dueRooms(), signal);
    await Promise.all(this.#tending.values());
  }

  async #tick(signal: AbortSignal): Promise<void> {
    const { config, registry } = this.context;
    const isTime = Date.now() >= this.#nextRoundAt || (await this.#store.hasDue(Date.now()));
    if (!isTime || registry.problem || new Set(this.#tending.values()).size >= MOST_ROUNDS) return;
    this.#nextRoundAt = Date.now() + config.homeserver.poll_interval;
    const startedAt = performance.now();
    this.#begin(await this.#dueRooms(), signal);
    await sleep((performance.now() - startedAt) * REST_FACTOR, undefined, { signal });
  }

  async #dueRooms(): Promise<string[]> {
    // In this order, a row that another replica adds meanwhile is not taken for one without a room.
    const rows = await this.#store.rows();
    const rooms = (await affectedRooms(this.context)).filter(({ users }) => users.length > 0);
    const due = rooms.filter(({ roomId, users }) => this.upkeep.isDue(rows.get(roomId), users));
    for (const { roomId } of rooms) rows.delete(roomId);
    for (const roomId of rows.keys()) await this.#store.forgetRoom(roomId);
    return due.map(({ roomId }) => roomId).filter((roomId) => !this.#tending.has(roomId));
  }

  #begin(roomIds: readonly string[], signal: AbortSignal): void {
    const work = this.upkeep
      .tend(roomIds, signal)
      .catch((err) => signal.aborted || this.context.log.info({ err }, "Some rooms are left for the next round"))
      .then(() => {
        for (const roomId of roomIds) this.#tending.delete(roomId);
      });
    for (const roomId of roomIds) this.#tending.set(roomId, work);
  }
}
