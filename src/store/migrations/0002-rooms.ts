import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  `create table room_users (
    room_id text not null,
    user_hash text not null,
    cut_off bigint not null,
    pins text not null,
    primary key (room_id, user_hash)
  )`,
  "create index room_users_by_user on room_users (user_hash)",
  `create table acquaintances (
    user_hash text not null,
    server text not null,
    room_id text not null,
    primary key (user_hash, server, room_id)
  )`,
  "create index acquaintances_by_room on acquaintances (room_id, user_hash)",
  `create table admissions (
    room_id text not null,
    server text not null,
    user_hash text not null,
    given text not null,
    primary key (room_id, server, user_hash)
  )`,
  `create table seen_joins (
    room_id text not null,
    event_id text not null,
    server text not null,
    seen_at bigint not null,
    primary key (room_id, event_id, server)
  )`,
  `create table pseudonyms (
    room_id text not null,
    user_hash text not null,
    pseudonym text not null,
    primary key (room_id, user_hash)
  )`,
  `create table stand_ins (
    room_id text not null,
    view_id text not null,
    event_id text not null,
    stand_in_id text not null,
    kind text not null,
    recipe text not null,
    primary key (room_id, event_id, view_id)
  )`,
  "create index stand_ins_by_own_id on stand_ins (stand_in_id)",
  `create table exposures (
    user_hash text not null,
    room_id text not null,
    server text not null,
    reason text not null,
    exposed_at bigint not null,
    primary key (user_hash, room_id, server, reason)
  )`,
  "create table stranded_events (room_id text not null, event_id text not null, primary key (room_id, event_id))",
  "create table room_policies (room_id text primary key, policy text not null)",
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
