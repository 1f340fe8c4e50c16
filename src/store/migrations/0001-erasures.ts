import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  "create table meta (name text primary key, value text not null)",
  "create table leases (name text primary key, holder text not null, expires_at bigint not null)",
  "create table replicas (id text primary key, revision bigint not null)",
  "create table erasure_revision (id integer primary key, revision bigint not null)",
  "insert into erasure_revision values (1, 0)",
  `create table erasures (
    user_hash text primary key,
    sealed_id text,
    source text not null,
    state text not null,
    requested_at bigint not null,
    cut_off bigint,
    due_at bigint,
    finished_at bigint,
    next_run_at bigint,
    erased_on_homeserver integer not null,
    revision bigint not null
  )`,
  "create index erasures_by_revision on erasures (revision)",
  "create index erasures_by_next_run on erasures (next_run_at)",
  `create table erasure_steps (
    user_hash text not null,
    step text not null,
    state text not null,
    detail text,
    attempts integer not null,
    updated_at bigint not null,
    primary key (user_hash, step)
  )`,
  `create table erasure_rooms (
    user_hash text not null,
    room_id text not null,
    purged integer not null,
    primary key (user_hash, room_id)
  )`,
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
