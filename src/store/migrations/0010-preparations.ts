import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  "create table preparations (room_id text primary key, asked_at bigint, served integer not null)",
  "create table large_rooms (room_id text primary key, size integer not null, read_at bigint not null)",
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
