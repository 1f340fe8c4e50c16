import Database from "better-sqlite3";

/** Runs `read(db)` on a live server's SQLite file. */
export function withDatabase(file, read) {
  const db = new Database(file, { readonly: true, timeout: 30_000 });
  try {
    return read(db);
  } finally {
    db.close();
  }
}

/** Searches every value of every row, blobs too, as written and percent-encoded: `[{ table, needle, row }]`. */
export function scanDatabase(file, needles) {
  const forms = needles.flatMap((needle) => [...new Set([needle, encodeURIComponent(needle)])]);
  return withDatabase(file, (db) => {
    const found = [];
    for (const table of db.prepare("SELECT name FROM sqlite_master WHERE type = 'table'").pluck().all()) {
      for (const values of db.prepare(`SELECT * FROM "${table}"`).raw().iterate()) {
        const row = values.join(" | ");
        for (const needle of forms) if (row.includes(needle)) found.push({ table, needle, row: row.slice(0, 1500) });
      }
    }
    return found;
  });
}
