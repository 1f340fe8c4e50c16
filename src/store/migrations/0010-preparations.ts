import { sql } from "kysely";
import type { Db } from "../database.js";

export async function up(db: Db): Promise<void> {
  await sql`create table preparations (room_id text primary key, asked_at bigint, served integer not null)`.execute(db);
}
