import { sql } from "kysely";
import type { Db } from "../database.js";

/** Both are corrected when a room is next read. */
const STATEMENTS = [
  "alter table room_users add column remote integer not null default 0",
  "alter table room_users add column latecomer integer not null default 0",
  "update room_users set remote = 1 where user_hash in (select user_hash from erasures where source = 'notice')",
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
