import type { Fact } from "../../rewrite/facts.js";
import type { ErasureRow } from "../../store/erasures.js";
import { type Rejoin, RejoinStore } from "../../store/rejoins.js";
import type { ErasureContext } from "../context.js";
import { liftIfReactivated } from "../lift.js";
import { pauseBefore } from "./pauses.js";

/** The homeserver takes a user out of their rooms one by one, after it has erased them. */
const TIME_TO_LEAVE_MS = 10 * 60_000;

/** Whether the homeserver's deactivation has had its turn at this join, or will have without Lethe asking again. */
export function isRejoin(row: ErasureRow, join: Fact): boolean {
  if (row.erased_on_homeserver === 0 || row.state === "running") return false;
  return row.state === "complete" || row.source !== "operator" || join.timestamp > (row.cut_off ?? Infinity);
}

/** Keeps count of the joins made for users whom the homeserver has erased, as bridges make them. */
export class Rejoins {
  readonly #store: RejoinStore;

  constructor(private readonly context: ErasureContext) {
    this.#store = new RejoinStore(context.store.db);
  }

  /** When a join may be ended. */
  async dueAt({ user_hash: hash, state, cut_off: cutOff }: ErasureRow, roomId: string, join: Fact): Promise<number> {
    const last = await this.#store.get(hash, roomId);
    if (last?.ended_at) return last.ended_at + pauseBefore(last.standing ? last.times : last.times + 1);
    const mayBeLeaving = state !== "complete" && cutOff !== null && join.timestamp <= cutOff;
    return mayBeLeaving ? cutOff + TIME_TO_LEAVE_MS : 0;
  }

  /** Reports a join, and calls `end` if that is given. Says whether it did. Call it under the room's lease. */
  async deal(userId: string, roomId: string, join: Fact, end: (() => Promise<unknown>) | undefined): Promise<boolean> {
    const { registry, adminClient } = this.context;
    const user = registry.find(userId);
    if (!user || (!end && join.timestamp <= user.cutOff)) return false;
    if (await liftIfReactivated(this.context, userId)) return false;
    if (!(await adminClient?.account(userId))?.deactivated) return false;
    const rejoin = await this.#notice(user.hash, roomId);
    if (!end) return false;
    await end();
    await this.#store.put({ ...rejoin, standing: 0, ended_at: Date.now() });
    return true;
  }

  async #notice(hash: string, roomId: string): Promise<Rejoin> {
    const { audit, log } = this.context;
    const last = await this.#store.get(hash, roomId);
    if (last?.standing) return last;
    const times = (last?.times ?? 0) + 1;
    const rejoin = { user_hash: hash, room_id: roomId, times, standing: 1, ended_at: last?.ended_at ?? null } as const;
    await audit.append({ type: "step", user: hash, step: "rejoin", outcome: "done", room: roomId, count: times });
    await this.#store.put(rejoin);
    log.warn({ room: roomId, times }, "An erased user has been joined to a room again, perhaps by a bridge");
    return rejoin;
  }
}
