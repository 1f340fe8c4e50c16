import type { Kysely } from "kysely";
import type { Db } from "./database.js";

export interface ExportRequest {
  readonly user_hash: string;
  /** Names the file. */
  readonly id: string;
  /** The file's own key, so that dropping this row makes every replica's copy unreadable at once. */
  readonly sealed_key: string;
  readonly requested_at: number;
  readonly expires_at: number;
}

type Tables = { export_requests: ExportRequest };

/** Each user's latest request for their data. */
export class ExportRequestStore {
  readonly #db: Kysely<Tables>;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  get(hash: string): Promise<ExportRequest | undefined> {
    return this.#db.selectFrom("export_requests").selectAll().where("user_hash", "=", hash).executeTakeFirst();
  }

  /** Says whether it was taken. One statement, so that of two requests at once only one is. */
  async add(request: ExportRequest, minInterval: number): Promise<boolean> {
    const taken = await this.#db
      .insertInto("export_requests")
      .values(request)
      .onConflict((conflict) =>
        conflict
          .column("user_hash")
          .doUpdateSet(request)
          .where("export_requests.requested_at", "<=", request.requested_at - minInterval),
      )
      .returning("id")
      .executeTakeFirst();
    return taken !== undefined;
  }

  all(): Promise<ExportRequest[]> {
    return this.#db.selectFrom("export_requests").selectAll().execute();
  }

  async remove({ user_hash: hash, id }: ExportRequest): Promise<void> {
    await this.#db.deleteFrom("export_requests").where("user_hash", "=", hash).where("id", "=", id).execute();
  }
}
