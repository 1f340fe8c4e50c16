import { serverOf } from "../../matrix/ids.js";
import { stringAt } from "../../matrix/json.js";
import type { ErasedUsers } from "../../rooms/erased-users.js";
import type { Room } from "../../rooms/room.js";
import type { Owed, RedactionStore } from "../../store/redactions.js";
import type { Logger } from "../../util/log.js";
import type { SignedDraft } from "../event-chain.js";
import { type Draft, FILLER, NotAccepted, PER_TRANSACTION, type RoomWriter } from "../room-writer.js";
import { senderFor } from "./senders.js";
import { REDACTION } from "./walk.js";

const FIRST_RETRY = 30_000;
const LONGEST_RETRY = 86_400_000;
const ATTEMPTS = 20;
const PATIENCE_MS = 20_000;

export interface SecondRedactionsDeps {
  readonly serverName: string;
  readonly erased: ErasedUsers;
  readonly writer: RoomWriter;
}

/** Gives the homeserver redactions that name stand-ins. It sends them on to the room's servers like any event of its own. */
export class SecondRedactions {
  constructor(
    private readonly deps: SecondRedactionsDeps,
    private readonly store: RedactionStore,
    private readonly log: Logger,
  ) {}

  async sendDue(room: Room, signal: AbortSignal): Promise<void> {
    const startedAt = Date.now();
    for (;;) {
      signal.throwIfAborted();
      const due = await this.store.due(room.id, startedAt, PER_TRANSACTION - 1);
      if (due.length === 0) return;
      const drafts = new Map<Draft, Owed>();
      for (const owed of due) {
        const draft = await this.#draft(room, owed);
        if (draft) drafts.set(draft, owed);
        else await this.#record(owed, undefined);
      }
      if (!(await this.#send(room, drafts, signal))) return;
    }
  }

  async #draft(room: Room, owed: Owed): Promise<Draft | undefined> {
    const { serverName, erased } = this.deps;
    const isOurs = (userId: string) => serverOf(userId) === serverName && erased.find(userId)?.lifted !== false;
    const senderOf = async (id: string) => stringAt(await room.reader.event(id), "sender");
    const sender = senderFor(room, [await senderOf(owed.redaction_id), await senderOf(owed.event_id)], isOurs);
    const target = { redacts: owed.stand_in_id };
    const naming = room.version.redactsInContent ? { content: target } : { content: {}, ...target };
    return sender === undefined ? undefined : { sender, type: REDACTION, ...naming };
  }

  /**
   * An empty event comes last. Synapse will not give the state at a redaction whose target it lacks, so nobody could
   * join a room that ended in one. False if the homeserver did not accept them.
   */
  async #send(room: Room, drafts: ReadonlyMap<Draft, Owed>, signal: AbortSignal): Promise<boolean> {
    const redactions = [...drafts.keys()];
    const filler = redactions.slice(-1).map(({ sender }) => ({ sender, type: FILLER, content: {} }));
    const onHandedOver = async (events: readonly SignedDraft[]) => {
      for (const { draft, id } of events) {
        const owed = drafts.get(draft);
        if (owed) await this.#record(owed, id);
      }
    };
    try {
      const options = { signal, onHandedOver, patience: PATIENCE_MS };
      await this.deps.writer.send(room, [...redactions, ...filler], { userHash: [], purpose: "redaction" }, options);
      return true;
    } catch (err) {
      if (!(err instanceof NotAccepted)) throw err;
      this.log.warn({ room: room.id, err }, "A redaction of a stand-in was not accepted, and will be sent again");
      return false;
    }
  }

  /** It stays owed until a reading finds it in the room. */
  async #record(owed: Owed, sentId: string | undefined): Promise<void> {
    const givenUp = owed.attempts + 1 >= ATTEMPTS;
    const next = Date.now() + Math.min(FIRST_RETRY * 2 ** owed.attempts, LONGEST_RETRY);
    await this.store.attempted(owed, sentId ?? null, givenUp ? null : next);
    const where = { room: owed.room_id, event: owed.event_id };
    if (givenUp) this.log.warn(where, "A redaction could not be passed on to a stand-in, and is given up");
    else if (!sentId && owed.attempts === 0) this.log.warn(where, "No local member can redact a stand-in yet");
  }
}
