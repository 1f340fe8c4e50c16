import { batches } from "./batches.js";
import type { Db } from "./database.js";

type Tables = { erased_uploads: { media_hash: string; user_hash: string } };

/** Erased users' uploads. A media ID is enough to fetch the file, so it too is known by a keyed hash. */
export class UploadStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  async add(userHash: string, mediaHashes: readonly string[]): Promise<void> {
    for (const batch of batches(mediaHashes)) {
      const rows = batch.map((hash) => ({ media_hash: hash, user_hash: userHash }));
      const insert = this.#db.insertInto("erased_uploads").values(rows);
      await insert.onConflict((conflict) => conflict.doNothing()).execute();
    }
  }

  async uploaderOf(mediaHash: string): Promise<string | undefined> {
    const query = this.#db.selectFrom("erased_uploads").select("user_hash").where("media_hash", "=", mediaHash);
    return (await query.executeTakeFirst())?.user_hash;
  }
}
