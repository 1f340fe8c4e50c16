import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  "create table account_locks (user_hash text primary key)",
  `create table rejoins (
    user_hash text not null,
    room_id text not null,
    times integer not null,
    standing integer not null,
    ended_at bigint,
    primary key (user_hash, room_id)
  )`,
  "create table room_notes (room_id text primary key, kind text not null, basis text, obstacle text)",
  `create table room_upkeep (
    room_id text primary key,
    basis text not null,
    asked_at bigint,
    repairs integer not null,
    repaired_at bigint,
    setbacks integer not null,
    next_at bigint
  )`,
  "create index room_upkeep_by_next on room_upkeep (next_at)",
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
