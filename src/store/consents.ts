import type { Kysely } from "kysely";
import type { Db } from "./database.js";

export interface Agreement {
  readonly version: string;
  readonly agreed_at: number;
  readonly withdrawn_at: number | null;
}

type Tables = {
  consents: Agreement & { user_hash: string };
  consent_reminders: { user_hash: string; version: string };
};

/** `outdated`: the user's standing agreement is to another version. */
export type ConsentCounts = Record<"agreed" | "outdated" | "withdrawn", number>;

/** Who agreed to which notice, and when. Users are known by their keyed hash. */
export class ConsentStore {
  readonly #db: Kysely<Tables>;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** Oldest first. */
  history(hash: string): Promise<Agreement[]> {
    const query = this.#db.selectFrom("consents").select(["version", "agreed_at", "withdrawn_at"]);
    return query.where("user_hash", "=", hash).orderBy("agreed_at").execute();
  }

  async hasAgreed(hash: string, version: string): Promise<boolean> {
    const standing = this.#db.selectFrom("consents").select("agreed_at").where("withdrawn_at", "is", null);
    const row = await standing.where("user_hash", "=", hash).where("version", "=", version).limit(1).executeTakeFirst();
    return row !== undefined;
  }

  /** Agreeing twice keeps the first time. */
  async agree(hash: string, version: string): Promise<void> {
    if (await this.hasAgreed(hash, version)) return;
    await this.#db
      .insertInto("consents")
      .values({ user_hash: hash, version, agreed_at: Date.now(), withdrawn_at: null })
      .onConflict((conflict) =>
        conflict.columns(["user_hash", "version", "agreed_at"]).doUpdateSet({ withdrawn_at: null }),
      )
      .execute();
  }

  /** From every version, so that going back to an older notice revives nothing. */
  async withdraw(hash: string): Promise<void> {
    const update = this.#db.updateTable("consents").set({ withdrawn_at: Date.now() });
    await update.where("user_hash", "=", hash).where("withdrawn_at", "is", null).execute();
  }

  async counts(version: string): Promise<ConsentCounts> {
    const row = await this.#db
      .selectFrom("consents")
      .select(({ fn }) => {
        const users = fn.count<number>("user_hash").distinct();
        const standing = users.filterWhere("withdrawn_at", "is", null);
        return [users.as("ever"), standing.as("standing"), standing.filterWhere("version", "=", version).as("agreed")];
      })
      .executeTakeFirstOrThrow();
    return { agreed: row.agreed, outdated: row.standing - row.agreed, withdrawn: row.ever - row.standing };
  }

  async wasReminded(hash: string, version: string): Promise<boolean> {
    const query = this.#db.selectFrom("consent_reminders").select("version").where("user_hash", "=", hash);
    return (await query.executeTakeFirst())?.version === version;
  }

  async markReminded(hash: string, version: string): Promise<void> {
    const insert = this.#db.insertInto("consent_reminders").values({ user_hash: hash, version });
    await insert.onConflict((conflict) => conflict.column("user_hash").doUpdateSet({ version })).execute();
  }
}
