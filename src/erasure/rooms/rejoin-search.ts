import type { AdminClient } from "../../homeserver/admin-client.js";
import type { ErasureContext } from "../context.js";
import { refreshPins } from "../user-rooms.js";
import type { RoomWatch } from "./watch.js";

/** Each user costs the homeserver a request, so a long list is gone through over several polls. */
const USERS_PER_SECOND = 4;
const MOST_PER_POLL = 200;

/** Finds erased users who are in a room again. Lethe has dropped their IDs by then, but a poll lists them. */
export class RejoinSearch {
  #next = 0;

  constructor(
    private readonly context: ErasureContext,
    private readonly admin: AdminClient,
    private readonly watch: Pick<RoomWatch, "wake">,
  ) {}

  async search(erased: readonly string[], signal: AbortSignal): Promise<void> {
    const { config, log } = this.context;
    if (config.mode === "observe") return;
    const share = Math.min(Math.ceil((config.homeserver.poll_interval / 1000) * USERS_PER_SECOND), MOST_PER_POLL);
    if (this.#next >= erased.length) this.#next = 0;
    for (const userId of erased.slice(this.#next, this.#next + share)) {
      signal.throwIfAborted();
      await this.#lookFor(userId).catch((err) => log.debug({ err }, "An erased user's rooms could not be listed"));
    }
    this.#next += share;
  }

  /** Reading a room is enough to record the join as a pin, which the watch acts on. */
  async #lookFor(userId: string): Promise<void> {
    const { registry, roomStore } = this.context;
    for (const roomId of await this.admin.joinedRooms(userId)) {
      const known = (await roomStore.audiences(roomId)).get(registry.hashOf(userId));
      if (known?.pins.includes("still_joined")) continue;
      await refreshPins(this.context, roomId);
      this.watch.wake();
    }
  }
}
