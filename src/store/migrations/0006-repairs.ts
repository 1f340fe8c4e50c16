import { sql } from "kysely";
import type { Db } from "../database.js";

const STATEMENTS = [
  `create table departures (
    user_hash text not null,
    room_id text not null,
    membership text,
    power_level bigint,
    heir_hash text,
    heir_level bigint,
    primary key (user_hash, room_id)
  )`,
  `create table owed_invitations (
    room_id text not null,
    invitee_hash text not null,
    sealed_invitee text not null,
    primary key (room_id, invitee_hash)
  )`,
];

export async function up(db: Db): Promise<void> {
  for (const statement of STATEMENTS) await sql.raw(statement).execute(db);
}
