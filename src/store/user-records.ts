import type { Db } from "./database.js";

const TABLES = ["consents", "consent_reminders", "export_requests"] as const;

type Tables = Record<(typeof TABLES)[number], { user_hash: string }> & {
  erasures: { user_hash: string; state: string; erased_on_homeserver: number; requested_at: number };
};

/** Drops a user's consent record and export request. */
export async function dropUserRecords(db: Db, hash: string): Promise<void> {
  for (const table of TABLES) await db.withTables<Tables>().deleteFrom(table).where("user_hash", "=", hash).execute();
}

/** Users with such records whom the homeserver erased before `time`, and for whom Lethe plans no final steps. */
export async function erasedWithRecords(db: Db, time: number): Promise<string[]> {
  const rows = await db
    .withTables<Tables>()
    .selectFrom("erasures")
    .select("user_hash")
    .where("state", "=", "shielded")
    .where("erased_on_homeserver", "=", 1)
    .where("requested_at", "<=", time)
    .where((row) => row.or(TABLES.map((table) => row("user_hash", "in", row.selectFrom(table).select("user_hash")))))
    .execute();
  return rows.map((row) => row.user_hash);
}
