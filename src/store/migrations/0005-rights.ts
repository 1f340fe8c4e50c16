import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  "create table pending_erasures (id text primary key, sealed_request text not null, started_at bigint not null)",
  `create table export_requests (
    user_hash text primary key,
    id text not null,
    sealed_key text not null,
    requested_at bigint not null,
    expires_at bigint not null
  )`,
  `create table consents (
    user_hash text not null,
    version text not null,
    agreed_at bigint not null,
    withdrawn_at bigint,
    primary key (user_hash, version, agreed_at)
  )`,
  "create table consent_reminders (user_hash text primary key, version text not null)",
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
