// Reads what a release wrote, and sets it up again under any checkout.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { parse } from "yaml";
import { Homeserver } from "./homeserver.js";
import { Installation } from "./installation.js";

const HOUR = 3_600_000;

export class Written {
  constructor(folder) {
    this.folder = folder;
    /** Who and what is in the store, and what the release said of them. */
    this.facts = parse(this.read("facts.yaml"));
  }

  path(name) {
    return join(this.folder, name);
  }

  read(name) {
    return readFileSync(this.path(name), "utf8");
  }

  lines(name) {
    return this.read(name).trim().split("\n");
  }

  records(name) {
    return this.lines(name).map((line) => JSON.parse(line));
  }

  /** The whole store as a script for `engine`, which is "sqlite" or "postgres". */
  dump(engine) {
    return this.read(`store/schema.${engine}.sql`) + this.read("store/rows.sql");
  }

  /**
   * The installation an hour after it was written, not yet started, with its `home` listening. The store goes into SQLite,
   * or with `postgres` into a new database of that cluster.
   */
  async restore({ checkout, ReplayHomeserver, postgres }) {
    const { server_name: homeserver, keys, accounts, written_at: writtenAt } = this.facts;
    const recordings = Object.keys(this.facts.rooms).map((name) => {
      const events = this.records(`rooms/${name}.jsonl`);
      return { homeserver, keys, events, version: events[0].content.room_version };
    });
    const home = await new Homeserver(new ReplayHomeserver(recordings), structuredClone(accounts)).listen();
    const lethe = await new Installation(checkout, home).install(this.path("installation"));
    lethe.setClock(Date.parse(writtenAt) + HOUR);
    if (postgres) {
      lethe.configure({ database_url: await postgres.createDatabase() });
      await postgres.query(this.dump("postgres"), lethe.config.database_url);
    } else {
      new Database(lethe.path("data/lethe.db")).exec(this.dump("sqlite")).close();
    }
    return lethe;
  }
}
