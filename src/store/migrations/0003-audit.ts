import { sql } from "kysely";
import { type Db, type Engine, engineOf } from "../database.js";

const TABLES = [
  `create table audit_log (
    seq bigint primary key,
    user_hash text,
    topic text,
    record text not null
  )`,
  "create index audit_log_by_user on audit_log (user_hash)",
  "create index audit_log_by_topic on audit_log (topic)",
  "create table audit_head (id integer primary key, signed text not null)",
  "create table probe_results (user_hash text primary key, outcome text not null, probed_at bigint not null)",
  "create table probe_schedule (id integer primary key, last_run_at bigint not null)",
];

/** These stop a slip of the hand. Whoever can drop them is found out by the chain instead. */
const APPEND_ONLY: Record<Engine, string[]> = {
  sqlite: ["update", "delete"].map(
    (change) => `create trigger audit_log_no_${change} before ${change} on audit_log
      begin select raise(abort, 'The audit log is append-only'); end`,
  ),
  postgres: [
    `create or replace function audit_log_refuse() returns trigger language plpgsql
      as 'begin raise exception ''The audit log is append-only''; end'`,
    `create trigger audit_log_no_change before update or delete on audit_log
      for each row execute function audit_log_refuse()`,
  ],
};

export async function up(db: Db): Promise<void> {
  for (const statement of [...TABLES, ...APPEND_ONLY[engineOf(db)]]) await sql.raw(statement).execute(db);
}
