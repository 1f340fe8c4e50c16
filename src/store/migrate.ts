import { sql } from "kysely";
import { OperatorError } from "../util/errors.js";
import { type Db, engineOf } from "./database.js";
import { MIGRATIONS } from "./migrations/index.js";

type Tables = { migrations: { name: string } };

/** "Leth" in ASCII. */
const MIGRATION_LOCK = 0x4c657468;

/**
 * Applies whichever migrations are missing, in one transaction. Kysely's own migrator uses none on SQLite, where
 * a crash would leave half a schema.
 */
export async function migrate(db: Db): Promise<void> {
  await db.transaction().execute(async (trx) => {
    if (engineOf(db) === "postgres") await sql`select pg_advisory_xact_lock(${sql.lit(MIGRATION_LOCK)})`.execute(trx);
    await sql`create table if not exists migrations (name text primary key)`.execute(trx);
    const tables = trx.withTables<Tables>();
    const applied = (await tables.selectFrom("migrations").select("name").execute()).map(({ name }) => name);
    const unknown = applied.find((name) => !MIGRATIONS.has(name));
    if (unknown) {
      throw new OperatorError(
        `The store was written by a newer release of Lethe (it has migration ${unknown}). Upgrade Lethe.`,
      );
    }
    for (const [name, up] of MIGRATIONS) {
      if (applied.includes(name)) continue;
      await up(trx);
      await tables.insertInto("migrations").values({ name }).execute();
    }
  });
}
