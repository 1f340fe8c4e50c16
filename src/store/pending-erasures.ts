import type { Kysely } from "kysely";
import type { Db } from "./database.js";

export interface PendingErasureRow {
  readonly id: string;
  readonly sealed_request: string;
  readonly started_at: number;
}

type Tables = { pending_erasures: PendingErasureRow };

/** Deactivations that have been passed to the homeserver, and whose outcome is not yet on record. */
export class PendingErasureStore {
  readonly #db: Kysely<Tables>;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  async add(row: PendingErasureRow): Promise<void> {
    await this.#db.insertInto("pending_erasures").values(row).execute();
  }

  all(): Promise<PendingErasureRow[]> {
    return this.#db.selectFrom("pending_erasures").selectAll().orderBy("started_at").execute();
  }

  async remove(id: string): Promise<void> {
    await this.#db.deleteFrom("pending_erasures").where("id", "=", id).execute();
  }
}
