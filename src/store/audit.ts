import { batches } from "./batches.js";
import type { Db } from "./database.js";

export interface AuditRow {
  seq: number;
  /** Copied out of `record`, to find a user's records by. */
  user_hash: string | null;
  /** Groups records that are counted. */
  topic: string | null;
  record: string;
}

type Tables = { audit_log: AuditRow; audit_head: { id: number; signed: string } };

const PAGE_SIZE = 1000;

/** The latest checkpoint's text, or "" while the log is empty. */
export async function readAuditHead(db: Db): Promise<string> {
  const row = await db.withTables<Tables>().selectFrom("audit_head").select("signed").executeTakeFirst();
  return row?.signed ?? "";
}

/** The same, and keeps every other replica from appending until `trx` ends. */
export async function lockAuditHead(trx: Db): Promise<string> {
  const { signed } = await trx
    .withTables<Tables>()
    .insertInto("audit_head")
    .values({ id: 1, signed: "" })
    .onConflict((conflict) => conflict.column("id").doUpdateSet({ id: 1 }))
    .returning("signed")
    .executeTakeFirstOrThrow();
  return signed;
}

export async function appendAuditRows(trx: Db, rows: readonly AuditRow[], signed: string): Promise<void> {
  for (const batch of batches(rows)) await trx.withTables<Tables>().insertInto("audit_log").values(batch).execute();
  await trx.withTables<Tables>().updateTable("audit_head").set({ signed }).execute();
}

export async function lastAuditSeq(db: Db): Promise<number> {
  const query = db.withTables<Tables>().selectFrom("audit_log").select("seq").orderBy("seq", "desc").limit(1);
  return (await query.executeTakeFirst())?.seq ?? 0;
}

export function auditRowsBy(db: Db, column: "user_hash" | "topic", value: string): Promise<AuditRow[]> {
  return db.withTables<Tables>().selectFrom("audit_log").selectAll().where(column, "=", value).orderBy("seq").execute();
}

export async function countAuditRows(db: Db, topic: string): Promise<number> {
  const query = db.withTables<Tables>().selectFrom("audit_log").where("topic", "=", topic);
  return (await query.select((row) => row.fn.countAll<number>().as("count")).executeTakeFirstOrThrow()).count;
}

/** In pages, so that neither memory nor a read transaction grows with the log. */
export async function* auditRows(db: Db, upTo: number): AsyncGenerator<AuditRow> {
  const query = db.withTables<Tables>().selectFrom("audit_log").selectAll().where("seq", "<=", upTo);
  for (let last: AuditRow | undefined; ; ) {
    const page = await (last ? query.where("seq", ">", last.seq) : query).orderBy("seq").limit(PAGE_SIZE).execute();
    yield* page;
    if (page.length < PAGE_SIZE) return;
    last = page.at(-1);
  }
}
