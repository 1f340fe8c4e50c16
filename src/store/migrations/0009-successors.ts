import { sql } from "kysely";
import type { Db } from "../database.js";

export async function up(db: Db): Promise<void> {
  await sql`create table successors (
    room_id text primary key,
    successor text,
    stage text not null,
    sealed_notes text
  )`.execute(db);
}
