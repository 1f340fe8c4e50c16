import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  "create table erased_uploads (media_hash text primary key, user_hash text not null)",
  `create table notices (
    user_hash text not null,
    recipient text not null,
    cut_off bigint not null,
    sealed_id text,
    state text not null,
    attempts integer not null,
    problem text,
    queued_at bigint not null,
    updated_at bigint not null,
    next_attempt_at bigint,
    primary key (user_hash, recipient)
  )`,
  "create index notices_by_next_attempt on notices (next_attempt_at)",
  "create index stand_ins_to_follow on stand_ins (room_id) where kind = 'bridged' and stand_in_id != event_id",
  `create table followed_rooms (
    room_id text primary key,
    heads text not null,
    depth bigint not null,
    since bigint not null
  )`,
  `create table second_redactions (
    room_id text not null,
    stand_in_id text not null,
    event_id text not null,
    redaction_id text not null,
    sent_id text,
    attempts integer not null,
    next_attempt_at bigint,
    primary key (room_id, stand_in_id)
  )`,
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
