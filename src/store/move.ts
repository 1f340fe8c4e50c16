import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { type Kysely, sql } from "kysely";
import { OperatorError } from "../util/errors.js";
import { connectPostgres, type Db } from "./database.js";
import { hasEnded } from "./leases.js";
import { readMeta, writeMeta } from "./meta.js";
import { migrate } from "./migrate.js";
import { ReplicaStore } from "./replicas.js";
import { openStore, sqlitePath } from "./store.js";

type AnyTables = Record<string, Record<string, unknown>>;

/** The target has its own migrations, and no process holds anything there yet. */
const NOT_COPIED = ["migrations", "leases", "replicas"];
/** Under PostgreSQL's limit of 65,535 parameters for tables of up to 65 columns. */
const ROWS_PER_INSERT = 1000;

/** Copies the SQLite store to an unused PostgreSQL database, all or nothing. Gives the rows copied, by table. */
export async function moveStore(dataDir: string, url: string, secretPath?: string): Promise<Record<string, number>> {
  if (!existsSync(sqlitePath(dataDir))) throw new OperatorError(`There is no SQLite store in ${dataDir}.`);
  const source = await openStore({ data_dir: dataDir, secret_path: secretPath });
  const target = connectPostgres(url);
  try {
    await migrate(target);
    // The transaction keeps other writers out of the source until the copy is whole.
    return await source.db.transaction().execute(async (from) => {
      const users = await new ReplicaStore(from).behind(Number.MAX_SAFE_INTEGER);
      if (users.some((id) => !hasEnded(from, id))) {
        throw new OperatorError(
          "Lethe is still using the SQLite store. Stop it first, or later erasures would be lost.",
        );
      }
      const copied = await target.transaction().execute((to) => copyAll(from, to));
      // The file would miss every later erasure, so it must no longer pass for this directory's store.
      await writeMeta(from, "store_id", randomUUID());
      return copied;
    });
  } finally {
    await Promise.all([source.close(), target.destroy()]);
  }
}

async function copyAll(from: Db, to: Db): Promise<Record<string, number>> {
  if ((await readMeta(to, "store_id")) !== undefined) {
    throw new OperatorError("That PostgreSQL database already holds a Lethe store. Use an empty one.");
  }
  // In order of creation, so that a table comes after those it refers to.
  const listing = sql<{ name: string }>`
    select name from sqlite_schema where type = 'table' and name not glob 'sqlite_*' order by rowid`;
  const copied: Record<string, number> = {};
  for (const { name } of (await listing.execute(from)).rows) {
    if (!NOT_COPIED.includes(name)) copied[name] = await copyTable(from.withTables(), to.withTables(), name);
  }
  return copied;
}

async function copyTable(from: Kysely<AnyTables>, to: Kysely<AnyTables>, table: string): Promise<number> {
  // A migration may have seeded the table.
  if (await to.selectFrom(table).selectAll().limit(1).executeTakeFirst()) await to.deleteFrom(table).execute();
  let count = 0;
  let rows: Record<string, unknown>[] = [];
  const flush = async () => {
    if (rows.length > 0) await to.insertInto(table).values(rows).execute();
    count += rows.length;
    rows = [];
  };
  for await (const row of from.selectFrom(table).selectAll().stream()) {
    if (rows.push(row) === ROWS_PER_INSERT) await flush();
  }
  await flush();
  return count;
}
