import { closeSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import Sqlite from "better-sqlite3";
import {
  CompiledQuery,
  type DatabaseConnection,
  Kysely,
  PostgresAdapter,
  PostgresDialect,
  type SqliteDatabase,
  SqliteDialect,
  SqliteDriver,
  sql,
} from "kysely";
import { LRUCache } from "lru-cache";

/**
 * A database or a transaction with no tables declared: each area adds its own with `db.withTables<Tables>()`.
 * Both engines run the same queries if columns are `text`, `integer` or `bigint` (read as numbers), and flags are 0 or 1.
 * SQLite has one connection, so inside a transaction use only that transaction, and wait for nothing else.
 */
export type Db = Kysely<Record<never, never>>;

/** Hands one area's typed handle, usually a transaction, to another area. */
export function asDb<Tables>(db: Kysely<Tables>): Db {
  return db as unknown as Db;
}

const BUSY_TIMEOUT = 10_000;
const STATEMENTS_KEPT = 200;

export type Engine = "sqlite" | "postgres";

export function engineOf(db: Db): Engine {
  return db.getExecutor().adapter instanceof PostgresAdapter ? "postgres" : "sqlite";
}

/** Preparing a small query costs more than running it. Only queries are kept: a pragma acts as it is prepared. */
function reusingQueries(database: Sqlite.Database): SqliteDatabase {
  const queries = new LRUCache<string, Sqlite.Statement>({
    max: STATEMENTS_KEPT,
    memoMethod: (text) => database.prepare(text),
  });
  return {
    close: () => database.close(),
    prepare(text) {
      const kept = text.startsWith("select ") ? queries.memo(text) : undefined;
      return kept && !kept.busy ? kept : database.prepare(text);
    },
  };
}

/** A deferred transaction that reads and then writes fails at once if another process wrote in between. */
class ImmediateDriver extends SqliteDriver {
  readonly #database: Sqlite.Database;

  constructor(database: Sqlite.Database) {
    super({ database: reusingQueries(database) });
    this.#database = database;
  }

  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw("begin immediate"));
  }

  override async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    // On a full disk SQLite has rolled back by itself, and a second rollback's error would hide the cause.
    if (this.#database.inTransaction) await super.rollbackTransaction(connection);
  }
}

/** An empty `file` gives a temporary database that vanishes when it is closed. */
export function connectSqlite(file: string): Db {
  if (file !== "") closeSync(openSync(file, "a", 0o600));
  const database = new Sqlite(file, { timeout: BUSY_TIMEOUT });
  database.pragma("journal_mode = WAL");
  database.pragma(`synchronous = ${file === "" ? "OFF" : "FULL"}`);
  database.pragma("secure_delete = ON");
  database.pragma("foreign_keys = ON");
  const dialect = new SqliteDialect({ database });
  dialect.createDriver = () => new ImmediateDriver(database);
  return new Kysely({ dialect });
}

/** Fails rather than waits while another process reads, a backup for one: waiting would stall every request. */
export async function emptyWriteAheadLog(db: Db): Promise<void> {
  if (engineOf(db) !== "sqlite") return;
  const { rows } = await db.connection().execute(async (connection) => {
    await sql`pragma busy_timeout = 50`.execute(connection);
    try {
      return await sql<{ busy: number }>`pragma wal_checkpoint(truncate)`.execute(connection);
    } finally {
      await sql`pragma busy_timeout = ${sql.lit(BUSY_TIMEOUT)}`.execute(connection);
    }
  });
  if (rows[0]?.busy) throw new Error("Another process is reading the store, so its log cannot be emptied yet");
}

export function connectPostgres(url: string): Db {
  // Loaded here, as it would cost a store on SQLite memory for nothing.
  const pg: typeof import("pg") = createRequire(import.meta.url)("pg");
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  types.setTypeParser(pg.types.builtins.NUMERIC, Number);
  const pool = new pg.Pool({
    connectionString: url,
    application_name: "lethe",
    types,
    max: 10,
    keepAlive: true,
    connectionTimeoutMillis: 10_000,
    query_timeout: 60_000,
    // A replica that freezes inside a transaction must not hold the others' locks for ever.
    idle_in_transaction_session_timeout: 30_000,
  });
  // A lost connection fails the query that uses it. Unheard, the same error would end the process.
  pool.on("error", () => {});
  pool.on("connect", (client) => client.on("error", () => {}));
  // A query that timed out goes on blocking its connection, which the pool would hand out again before any other.
  pool.on("release", (_, client) => {
    if (client instanceof pg.Client && "readyForQuery" in client && !client.readyForQuery) void client.end();
  });
  return new Kysely({ dialect: new PostgresDialect({ pool }) });
}
