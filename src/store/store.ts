import { randomUUID } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { messageOf, OperatorError } from "../util/errors.js";
import { readTokenFile } from "../util/operator-file.js";
import { createPrivateFile } from "../util/private-file.js";
import { connectPostgres, connectSqlite, type Db, type Engine, emptyWriteAheadLog, engineOf } from "./database.js";
import { initMeta, readMeta } from "./meta.js";
import { migrate } from "./migrate.js";
import { createSecrets, readSecrets, type Secrets, secretPath } from "./secrets.js";

export interface StoreLocation {
  readonly secret_path?: string | undefined;
  readonly data_dir: string;
  readonly database_url?: string | undefined;
}

export interface Store {
  readonly db: Db;
  readonly engine: Engine;
  readonly secrets: Secrets;
  /** Takes deleted rows out of SQLite's write-ahead log too. Throws if another process is in the way. */
  flushDeleted(): Promise<void>;
  /** Throws if SQLite's file has been deleted or replaced: it would go on writing to a file that nobody can open. */
  assertInPlace(): void;
  close(): Promise<void>;
}

export function sqlitePath(dataDir: string): string {
  return join(dataDir, "lethe.db");
}

export function markerPath(dataDir: string): string {
  return join(dataDir, "store.id");
}

/** Opens the store, making and migrating it as needed. Refuses one that would silently forget erasures. */
export async function openStore(location: StoreLocation): Promise<Store> {
  const { data_dir: dataDir, database_url: url } = location;
  let db: Db | undefined;
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    const { mode, uid } = statSync(dataDir);
    if (mode & 0o077 && uid === process.getuid?.()) chmodSync(dataDir, 0o700);
    db = url ? connectPostgres(url) : connectSqlite(sqlitePath(dataDir));
    await migrate(db);
    await matchStore(db, dataDir);
    return storeOf(db, await matchSecret(db, location), url ? undefined : sqlitePath(dataDir));
  } catch (error) {
    await db?.destroy();
    if (error instanceof OperatorError) throw error;
    const where = url ? `PostgreSQL (database_url) and ${dataDir}` : dataDir;
    throw new OperatorError(`Cannot open the store in ${where}: ${messageOf(error)}`, { cause: error });
  }
}

/** A migrated database that vanishes when it is destroyed. Observe mode keeps what it learns of rooms here. */
export async function openScratchDb(): Promise<Db> {
  const db = connectSqlite("");
  await migrate(db);
  return db;
}

function storeOf(db: Db, secrets: Secrets, file: string | undefined): Store {
  const inode = () => file && statSync(file, { throwIfNoEntry: false })?.ino;
  const opened = inode();
  const engine = engineOf(db);
  return {
    db,
    engine,
    secrets,
    flushDeleted: () => emptyWriteAheadLog(db),
    assertInPlace() {
      if (inode() !== opened) throw new Error("The store's file has been deleted or replaced; restore it and restart");
    },
    close: () => db.destroy(),
  };
}

/** An empty database where a used one was expected would lift every erasure, so `data_dir` remembers its store. */
async function matchStore(db: Db, dataDir: string): Promise<void> {
  const marker = markerPath(dataDir);
  if (!existsSync(marker)) return createPrivateFile(marker, `${await initMeta(db, "store_id", randomUUID())}\n`);
  if (readTokenFile(marker, "store marker") === (await readMeta(db, "store_id"))) return;
  throw new OperatorError(
    `The database is empty, or is not the one that ${dataDir} was used with, so erasures would be forgotten. ` +
      `Restore it from a backup, or run "lethe move-store" if you have just set database_url. ` +
      `To go on with this database anyway, delete ${marker}.`,
  );
}

async function matchSecret(db: Db, { data_dir: dataDir, secret_path: ownPath }: StoreLocation): Promise<Secrets> {
  const stored = await readMeta(db, "secret_check");
  const secrets = readSecrets(dataDir, ownPath) ?? (stored === undefined ? createSecrets(dataDir) : undefined);
  const advice = "Without it no erased user is recognised. Copy it from another replica or from a backup.";
  if (!secrets) throw new OperatorError(`The store's secret ${secretPath(dataDir)} is missing. ${advice}`);
  const check = secrets.derive("secret check").toString("hex");
  if (check !== (stored ?? (await initMeta(db, "secret_check", check)))) {
    throw new OperatorError(
      `${ownPath ?? secretPath(dataDir)} is not the secret that this store was made with. ${advice}`,
    );
  }
  return secrets;
}
