import { serverOf } from "../../matrix/ids.js";
import type { Json } from "../../matrix/json.js";
import { hiddenIn } from "../../rewrite/mentions.js";
import type { Room } from "../../rooms/room.js";
import { type Draft, NotAccepted, type SendOptions } from "../room-writer.js";
import type { RefoundParts } from "./parts.js";
import { emptyReport, type Report } from "./report.js";
import type { Snapshot } from "./snapshot.js";

/** One run on one room: who counts as erased, how events are sent and logged, and what there is to report. */
export class Job {
  readonly report: Report;
  readonly #userHashes: string[];

  /** `room` is the old room. `signal` aborts when another replica may take over. */
  constructor(
    readonly parts: RefoundParts,
    readonly room: Room,
    readonly signal?: AbortSignal,
  ) {
    this.report = emptyReport(room.id, null);
    this.#userHashes = [...room.subjects.values()].flatMap(({ user }) => (user.lifted ? [] : user.hash));
  }

  readonly isErased = (userId: string): boolean => this.parts.registry.find(userId)?.lifted === false;

  readonly isLocal = (userId: string): boolean => serverOf(userId) === this.parts.config.server_name;

  /** Whether Lethe may act in the user's name without a second thought. */
  readonly mayActFor = (userId: string): boolean => this.isLocal(userId) && !this.isErased(userId);

  namesErased(value: Json): boolean {
    return hiddenIn(value, this.isErased).length > 0;
  }

  /** The most powerful local member, if they may send events of that type. */
  senderOf(room: Snapshot, type: string, kind: "state" | "message" = "state"): string | undefined {
    const [userId] = room.ranked(this.mayActFor);
    return userId !== undefined && room.levels.maySend(userId, type, kind) ? userId : undefined;
  }

  /** `label` is what a command shows meanwhile. */
  send(roomId: string, drafts: readonly Draft[], label: string): Promise<void> {
    return this.parts.tasks.run(label, drafts.length, (advance) =>
      this.#send(roomId, drafts, { onHandedOver: (events) => advance(events.length) }),
    );
  }

  /** For what a room's policy server, or a change made meanwhile, may rule out for good. Other failures end the run. */
  async sendOrWarn(roomId: string, drafts: readonly Draft[], action: string): Promise<boolean> {
    let isHandedOver = false;
    const onHandedOver = () => {
      isHandedOver = true;
    };
    try {
      await this.#send(roomId, drafts, { onHandedOver });
      return true;
    } catch (error) {
      if (!(error instanceof NotAccepted && isHandedOver)) throw error;
      this.report.warnings.push(`Lethe could not ${action}. ${error.message}`);
      return false;
    }
  }

  async #send(roomId: string, drafts: readonly Draft[], options: SendOptions): Promise<void> {
    if (drafts.length === 0) return;
    const room = await this.parts.rooms.open(roomId, { fresh: true });
    const cause = { userHash: this.#userHashes, purpose: "refound" } as const;
    await this.parts.writer.send(room, drafts, cause, { signal: this.signal, ...options });
  }

  /** For events that the homeserver made at Lethe's request, and whose IDs are therefore only known afterwards. */
  async log(roomId: string, events: readonly { id: string; type: string; sender: string }[]): Promise<void> {
    const { audit, registry } = this.parts;
    const entries = events.flatMap(({ id, type, sender }) => {
      const sent = { type: "sent", room: roomId, event: id, event_type: type, purpose: "refound" } as const;
      const entry = { ...sent, sender: registry.hashOf(sender) };
      return this.#userHashes.length === 0 ? [entry] : this.#userHashes.map((user) => ({ ...entry, user }));
    });
    await audit.appendAll(entries);
  }
}
