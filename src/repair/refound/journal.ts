import { z } from "zod";
import type { Secrets } from "../../store/secrets.js";
import type { Store } from "../../store/store.js";
import { type SuccessorRow, SuccessorStore } from "../../store/successors.js";

/** Enough to find a room that the homeserver made but never told Lethe of. */
const attempt = z.object({ founder: z.string(), earlierRooms: z.array(z.string()) });
/** An alias cannot be moved, only deleted and made again. In between it is nowhere else. */
const addresses = z.object({
  aliases: z.array(z.string()),
  main: z.string().optional(),
  alternatives: z.array(z.string()),
});

export type Attempt = z.output<typeof attempt>;
export type Addresses = z.output<typeof addresses>;

export type Entry =
  | { readonly stage: "founding"; readonly successor: string | null; readonly attempt: Attempt }
  | { readonly stage: "moving"; readonly successor: string; readonly addresses: Addresses }
  | { readonly stage: "inviting" | "done"; readonly successor: string };

/** How far each refounding has come, written before each step that could not otherwise be found again. */
export class Journal {
  readonly #rows: SuccessorStore;
  readonly #secrets: Secrets;

  constructor({ db, secrets }: Pick<Store, "db" | "secrets">) {
    this.#rows = new SuccessorStore(db);
    this.#secrets = secrets;
  }

  async read(roomId: string): Promise<Entry | undefined> {
    const row = await this.#rows.get(roomId);
    return row && this.#entryOf(row);
  }

  #entryOf({ stage, successor, sealed_notes: sealed }: SuccessorRow): Entry {
    const notes: unknown = sealed && JSON.parse(this.#secrets.unseal(sealed));
    if (stage === "founding" || successor === null) {
      return { stage: "founding", successor, attempt: attempt.parse(notes) };
    }
    return stage === "moving" ? { stage, successor, addresses: addresses.parse(notes) } : { stage, successor };
  }

  write(roomId: string, entry: Entry): Promise<void> {
    const notes = entry.stage === "founding" ? entry.attempt : entry.stage === "moving" ? entry.addresses : undefined;
    const sealed = notes ? this.#secrets.seal(JSON.stringify(notes)) : null;
    return this.#rows.put({ room_id: roomId, successor: entry.successor, stage: entry.stage, sealed_notes: sealed });
  }

  forget(roomId: string): Promise<void> {
    return this.#rows.remove(roomId);
  }

  /** By the old room's ID. */
  async entries(): Promise<Map<string, Entry>> {
    return new Map((await this.#rows.all()).map((row) => [row.room_id, this.#entryOf(row)]));
  }

  /** The newest successor of each room that has one for good. */
  async successors(): Promise<Map<string, string>> {
    const lasting = (await this.#rows.all()).filter(({ stage }) => stage !== "founding");
    const next = new Map(lasting.map((row) => [row.room_id, row.successor]));
    const newestOf = (roomId: string) => {
      const line = new Set([roomId]);
      for (const id of line) line.add(next.get(id) ?? id);
      return [...line].at(-1) ?? roomId;
    };
    return new Map([...next.keys()].map((roomId) => [roomId, newestOf(roomId)]));
  }
}
