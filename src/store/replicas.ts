import type { Db } from "./database.js";

type Tables = {
  replicas: { id: string; revision: number };
  erasure_revision: { revision: number };
};

/** Which revision of the erasures each serving process enforces. */
export class ReplicaStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** One statement, so that both figures are from the same moment. */
  position(id: string): Promise<{ latest: number; reported: number | null }> {
    return this.#db
      .selectFrom("erasure_revision")
      .leftJoin("replicas", (join) => join.on("replicas.id", "=", id))
      .select(["erasure_revision.revision as latest", "replicas.revision as reported"])
      .executeTakeFirstOrThrow();
  }

  async report(id: string, revision: number): Promise<void> {
    const insert = this.#db.insertInto("replicas").values({ id, revision });
    await insert.onConflict((conflict) => conflict.column("id").doUpdateSet({ revision })).execute();
  }

  async behind(revision: number): Promise<string[]> {
    const rows = await this.#db.selectFrom("replicas").select("id").where("revision", "<", revision).execute();
    return rows.map(({ id }) => id);
  }

  /** Leaves the replica in place if it has reached `revision` meanwhile. */
  async remove(id: string, revision = Number.MAX_SAFE_INTEGER): Promise<void> {
    await this.#db.deleteFrom("replicas").where("id", "=", id).where("revision", "<", revision).execute();
  }
}
