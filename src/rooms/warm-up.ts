import type { RoomStore } from "../store/rooms.js";
import type { Tasks } from "../util/tasks.js";
import { FACTS_KEPT, type Rooms } from "./rooms.js";

/** The homeserver may be starting too. */
const ATTEMPTS = 3;

/** Reads large rooms again after a start, so that the first server to ask about one does not wait for that. */
export class WarmUp {
  #pending: string[] | undefined;
  #attempts = 0;

  constructor(private readonly deps: { rooms: Rooms; roomStore: RoomStore; tasks: Tasks }) {}

  async run(signal: AbortSignal): Promise<void> {
    const { rooms, tasks } = this.deps;
    const due = this.#pending ?? (await this.#choose());
    const failed: string[] = [];
    this.#pending = failed;
    if (due.length === 0 || this.#attempts++ >= ATTEMPTS) return;
    await tasks.run("Reading large rooms", due.length, async (advance) => {
      for (const roomId of due) {
        signal.throwIfAborted();
        await rooms.open(roomId, { background: true }).catch(() => failed.push(roomId));
        advance();
      }
    });
  }

  /** They may take half of the memory that rooms have. */
  async #choose(): Promise<string[]> {
    let space = FACTS_KEPT / 2;
    const chosen: string[] = [];
    for (const { roomId, size } of await this.deps.roomStore.largeRooms.list()) {
      if (size > space) continue;
      space -= size;
      chosen.push(roomId);
    }
    return chosen;
  }
}
