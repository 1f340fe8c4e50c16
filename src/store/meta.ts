import type { Db } from "./database.js";

type Tables = { meta: { name: string; value: string } };

export async function readMeta(db: Db, name: string): Promise<string | undefined> {
  const query = db.withTables<Tables>().selectFrom("meta").select("value").where("name", "=", name);
  return (await query.executeTakeFirst())?.value;
}

/** Sets a value unless it is set already, and returns the one that stands. */
export async function initMeta(db: Db, name: string, value: string): Promise<string> {
  const insert = db.withTables<Tables>().insertInto("meta").values({ name, value });
  await insert.onConflict((conflict) => conflict.doNothing()).execute();
  return (await readMeta(db, name)) ?? value;
}

export async function writeMeta(db: Db, name: string, value: string): Promise<void> {
  const insert = db.withTables<Tables>().insertInto("meta").values({ name, value });
  await insert.onConflict((conflict) => conflict.column("name").doUpdateSet({ value })).execute();
}
