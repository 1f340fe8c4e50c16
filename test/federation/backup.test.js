// The steps of "Back up" and "Restore" in docs/upgrade.md, on both engines.
import { copyFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { startPostgres } from "../support/postgres.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToRead, found } from "../support/verdicts.js";

let home;
let stranger;
let postgres;
let bob;
let carol;
let lethe;

beforeAll(async () => {
  [home, stranger, postgres] = await Promise.all([startSynapse(), startSynapse(), startPostgres()]);
  [bob, carol] = await Promise.all([home.register("bob"), stranger.register("carol")]);
});
afterEach(() => lethe?.kill());
afterAll(() => Promise.all([home?.close(), stranger?.close(), postgres?.stop()]));

const storeFile = () => join(lethe.config.data_dir, "lethe.db");

const ENGINES = {
  SQLite: {
    config: async () => ({}),
    async backUp(file) {
      const store = new Sqlite(storeFile());
      await store.backup(file);
      store.close();
    },
    async restore(file) {
      for (const suffix of ["-wal", "-shm"]) rmSync(storeFile() + suffix, { force: true });
      copyFileSync(file, storeFile());
    },
  },
  PostgreSQL: {
    config: async () => ({ database_url: await postgres.createDatabase() }),
    backUp: (file) => postgres.client("pg_dump", "--format=custom", `--file=${file}`, lethe.config.database_url),
    async restore(file) {
      const database_url = await postgres.createDatabase();
      postgres.client("pg_restore", `--dbname=${database_url}`, file);
      lethe.configure({ database_url });
    },
  },
};

async function visitedRoom(user) {
  const story = await Story.open(bob, 12);
  await story.visit(user, 5);
  return story;
}

async function joinAsStranger(story) {
  await carol.join(story.id, home);
  await stranger.fullyJoined(story.id);
}

async function page(story) {
  const target = path`/_matrix/federation/v1/backfill/${story.id}?v=${home.newestEventId(story.id)}&limit=100`;
  const { json } = await federationRequest(stranger, home, "GET", target, { via: lethe.url() });
  return json.pdus.map(({ unsigned: _, ...pdu }) => pdu);
}

test.each(Object.keys(ENGINES))("a backup of a running %s store is restored after a crash", async (name) => {
  const engine = ENGINES[name];
  lethe = await startLethe(home, await engine.config());
  const [alice, erin] = [await subject(home), await subject(home, "erin")];
  const [withAlice, withErin] = [await visitedRoom(alice), await visitedRoom(erin)];
  await lethe.erase(alice.id);
  await joinAsStranger(withAlice);
  const before = await page(withAlice);

  const [backup, checkpoint] = [join(lethe.dir, "backup"), join(lethe.dir, "checkpoint")];
  await engine.backUp(backup);
  await lethe.erase(erin.id);
  writeFileSync(checkpoint, await lethe.must("audit", "checkpoint"));
  await lethe.kill();

  await engine.restore(backup);
  await lethe.must("audit", "verify");
  const shortened = await lethe.run("audit", "verify", "--checkpoint", checkpoint);
  expect(shortened).toMatchObject({ code: 1, stdout: expect.stringContaining("NOT intact") });
  await lethe.erase(erin.id);
  await lethe.start();

  expect(await page(withAlice), "the same stand-ins").toEqual(before);
  await joinAsStranger(withErin);
  for (const [story, user] of [
    [withAlice, alice],
    [withErin, erin],
  ]) {
    await expectToRead(carol, story.id, story.said);
    expectNoTrace(stranger, home, user.traces);
    expectNothingRejected(stranger, story.id);
  }
  await lethe.must("audit", "verify");

  await lethe.restart({ mode: "observe" });
  expect(found(JSON.stringify(await page(withErin)), erin.traces), "the control").not.toEqual([]);
});
