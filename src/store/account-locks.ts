import type { Db } from "./database.js";

type Tables = { account_locks: { user_hash: string } };

/** The accounts that Lethe locked. It never lifts a lock that somebody else made. */
export class AccountLockStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  async has(userHash: string): Promise<boolean> {
    return (
      (await this.#db.selectFrom("account_locks").selectAll().where("user_hash", "=", userHash).execute()).length > 0
    );
  }

  async add(userHash: string): Promise<void> {
    const insert = this.#db.insertInto("account_locks").values({ user_hash: userHash });
    await insert.onConflict((conflict) => conflict.doNothing()).execute();
  }

  async remove(userHash: string): Promise<void> {
    await this.#db.deleteFrom("account_locks").where("user_hash", "=", userHash).execute();
  }
}
