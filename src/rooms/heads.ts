import { z } from "zod";
import { type AdminClient, encoded, HomeserverError } from "../homeserver/admin-client.js";

const PATIENCE_MS = 2000;
const PAUSE_AFTER_FAILURE_MS = 30_000;

const listing = z.object({ results: z.array(z.object({ event_id: z.string(), received_ts: z.number().nullish() })) });

/** One of a room's newest events. */
export interface Head {
  readonly id: string;
  /** When the homeserver took it in, by its own clock. Infinity if it does not say. */
  readonly receivedAt: number;
}

/** Finds a room's newest events through Synapse's admin API, which `rc_federation` does not slow down. */
export class AdminHeads {
  #pausedUntil = 0;

  constructor(private readonly admin: Pick<AdminClient, "call"> | undefined) {}

  /** Empty if they must be found through the federation API. Other servers wait for this, so it never waits for long. */
  async of(roomId: string): Promise<Head[]> {
    if (!this.admin || Date.now() < this.#pausedUntil || !roomId.startsWith("!")) return [];
    try {
      const { results } = await this.admin.call({
        action: "list a room's newest events",
        path: encoded`/_synapse/admin/v1/rooms/${roomId}/forward_extremities`,
        answer: listing,
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      return results.map((head) => ({ id: head.event_id, receivedAt: head.received_ts ?? Infinity }));
    } catch (error) {
      // Any server can name a room that there is not, and that must not slow down the others.
      const isAboutRoom = error instanceof HomeserverError && (error.status === 400 || error.errcode === "M_NOT_FOUND");
      if (!isAboutRoom) this.#pausedUntil = Date.now() + PAUSE_AFTER_FAILURE_MS;
      return [];
    }
  }
}
