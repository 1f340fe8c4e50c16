import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { path, request } from "../support/http.js";
import { configureLethe, startLethe } from "../support/lethe.js";
import { startPostgres } from "../support/postgres.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import {
  expectNoStandIn,
  expectNoTrace,
  expectNothingRejected,
  expectToChat,
  expectToRead,
  found,
} from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";

let home;
let stranger;
let postgres;
let bob;
let carol;
const running = [];

beforeAll(async () => {
  [home, stranger, postgres] = await Promise.all([startSynapse(), startSynapse(), startPostgres()]);
  [bob, carol] = await Promise.all([home.register("bob"), stranger.register("carol")]);
});
afterEach(() => Promise.all(running.splice(0).map((lethe) => lethe.kill())));
afterAll(() => Promise.all([home?.close(), stranger?.close(), postgres?.stop()]));

const start = async (config) => running[running.push(await startLethe(home, config)) - 1];
const readyz = async (lethe) => (await request(lethe.url("metrics"), "GET", "/readyz")).status;

/** Two replicas that share the database and the secret, and nothing else. */
async function startReplicas() {
  const database_url = await postgres.createDatabase();
  const first = await start({ database_url });
  const second = await configureLethe(home, { database_url });
  running.push(second);
  mkdirSync(second.config.data_dir);
  copyFileSync(join(first.config.data_dir, "secret"), join(second.config.data_dir, "secret"));
  await second.start();
  home.tap.pointAt(first.url(), second.url());
  return [first, second];
}

async function storyWith(user, rounds) {
  const story = await Story.open(bob, 12);
  await story.visit(user, rounds);
  return story;
}

async function joinAsStranger(story) {
  await carol.join(story.id, home);
  await stranger.fullyJoined(story.id);
}

function backfill(story, via) {
  const target = path`/_matrix/federation/v1/backfill/${story.id}?v=${home.newestEventId(story.id)}&limit=100`;
  return federationRequest(stranger, home, "GET", target, { via });
}

test("a stranger whose requests go to two replicas in turn reads one room, with no trace of the user", async () => {
  const replicas = await startReplicas();
  const alice = await subject(home);
  const story = await storyWith(alice, 60);
  await replicas[0].erase(alice.id);
  await joinAsStranger(story);

  // Before either has minted most of the stand-ins, so that they race to.
  const pages = await Promise.all(replicas.map((lethe) => backfill(story, lethe.url())));
  const signed = ({ json }) => json.pdus.map(({ unsigned: _, ...pdu }) => pdu);
  expect(signed(pages[0]).length).toBeGreaterThan(20);
  expect(signed(pages[0])).toEqual(signed(pages[1]));
  expect(found((await backfill(story, home.url)).text, alice.traces), "the control").not.toEqual([]);

  await expectToRead(carol, story.id, story.said);
  await expectToChat(story.id, carol, bob);
  expectNoTrace(stranger, home, alice.traces);
  expectNothingRejected(stranger, story.id);
  expectNoStandIn(home, { stranger, home, roomId: story.id });
  for (const lethe of replicas) expect(await lethe.metric("lethe_events_total", { fate: "hidden" })).toBeGreaterThan(0);
});

test("replicas run each job once, and keep one audit chain", async () => {
  const replicas = await startReplicas();
  const users = await Promise.all(Array.from({ length: 6 }, () => subject(home)));
  for (const user of users) await user.upload(user.words);
  await Promise.all(users.map((user, n) => replicas[n % 2].must("erase", user.id, "--now", "--yes")));
  const { database_url: url } = replicas[0].config;
  const complete = () => postgres.query("select 1 from erasures where state = 'complete'", url);
  await waitFor("the erasures to complete", async () => (await complete()).length === users.length);

  const steps = await postgres.query("select * from erasure_steps where step in ('deactivate', 'uploads')", url);
  expect(steps.map(({ attempts }) => attempts)).toEqual(Array(2 * users.length).fill(1));
  const records = (await postgres.query("select record from audit_log", url)).map(({ record }) => JSON.parse(record));
  expect(records.filter(({ step }) => step === "uploads").map(({ count }) => count)).toEqual(users.map(() => 1));
  for (const lethe of replicas) await lethe.must("audit", "verify");
});

test("a replica that was frozen during an erasure, or has lost the database, serves nothing stale", async () => {
  const [first, second] = await startReplicas();
  const alice = await subject(home);
  const erin = await subject(home, "erin");
  const story = await storyWith(alice);
  await first.erase(alice.id);
  await joinAsStranger(story);

  // Once its founder is erased, this room is pinned, and a stranger must be refused.
  const founded = await erin.createRoom(12);
  const target = path`/_matrix/federation/v1/make_join/${founded}/${carol.id}?ver=12`;
  const askToJoin = async () => (await federationRequest(stranger, home, "GET", target, { via: second.url() })).status;
  expect(await askToJoin(), "the control").toBe(200);
  second.process.signal("SIGSTOP");
  await first.erase(erin.id);
  const askedWhileFrozen = askToJoin();
  second.process.signal("SIGCONT");
  expect([403, 503]).toContain(await askedWhileFrozen);
  await waitFor("the replica to catch up", async () => (await askToJoin()) === 403);

  await postgres.stop();
  try {
    for (const lethe of [first, second]) {
      await waitFor("/readyz to fail", async () => (await readyz(lethe)) === 503);
      expect((await backfill(story, lethe.url())).status).toBe(503);
    }
    expect((await first.run("erase", bob.id, "--yes")).code, "what cannot be stored is not acknowledged").toBe(1);
  } finally {
    await postgres.start();
  }
  for (const lethe of [first, second]) {
    await waitFor("/readyz to recover", async () => (await readyz(lethe)) === 200);
    const { status, text } = await backfill(story, lethe.url());
    expect([status, found(text, alice.traces)]).toEqual([200, []]);
  }

  const name = new URL(first.config.database_url).pathname.slice(1);
  await postgres.query(`drop database ${name} with (force)`);
  await postgres.query(`create database ${name}`);
  await waitFor("/readyz to fail", async () => (await readyz(first)) === 503);
  expect((await backfill(story, first.url())).status).toBe(503);
  await first.stop();
  expect((await first.run("serve")).stderr).toContain("erasures would be forgotten");
});

test("a store moves from SQLite to PostgreSQL with its erasures, stand-ins and audit chain", async () => {
  const lethe = await start();
  const alice = await subject(home);
  const story = await storyWith(alice, 5);
  await lethe.erase(alice.id);
  await joinAsStranger(story);
  const snapshot = async () => ({
    page: (await backfill(story, lethe.url())).json.pdus.map(({ unsigned: _, ...pdu }) => pdu),
    status: await lethe.must("status", alice.id, "--json"),
  });
  const before = await snapshot();

  lethe.configure({ database_url: await postgres.createDatabase() });
  expect((await lethe.run("move-store")).stderr).toContain("Stop it first");
  await lethe.stop();
  expect((await lethe.run("serve")).stderr, "it does not start on the empty database").toContain("move-store");
  const { rows } = JSON.parse(await lethe.must("move-store", "--json"));
  expect(rows.erasures).toBeGreaterThan(0);
  const { database_url } = lethe.config;
  const another = await start();
  await another.stop();
  another.configure({ database_url });
  expect((await another.run("move-store")).stderr).toContain("already holds a Lethe store");
  lethe.configure({ database_url: undefined });
  expect((await lethe.run("serve")).stderr, "the file that was left behind").toContain("would be forgotten");
  lethe.configure({ database_url });
  await lethe.start();
  expect(await snapshot()).toEqual(before);
  await lethe.erase((await subject(home)).id);
  await lethe.must("audit", "verify");
});

// A limit on the size of files fails writes as a full disk does, and needs no privileges.
test.runIf(process.platform === "linux")(
  "with no room to write, nothing leaks and nothing is falsely acknowledged",
  async () => {
    const lethe = await start({ homeserver: { admin_token_path: undefined } });
    const [alice, erin] = [await subject(home), await subject(home, "erin")];
    const story = await storyWith(alice, 5);
    await story.chatter(30);
    await lethe.erase(alice.id);
    const limit = (size) => execFileSync("prlimit", ["--pid", String(lethe.process.pid), `--fsize=${size}:`]);

    limit(0);
    const refused = await lethe.run("erase", erin.id, "--yes");
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("may not be shielded") });
    await expect(carol.join(story.id, home), "a join that cannot be recorded is refused").rejects.toThrow();
    expect((await request(lethe.url(), "GET", "/_matrix/federation/v1/version")).status).toBe(200);

    limit("unlimited");
    await lethe.erase(erin.id);
    await waitFor("the join", () => carol.join(story.id, home), { interval: 1000 });
    await stranger.fullyJoined(story.id);
    await expectToRead(carol, story.id, story.said);
    expectNoTrace(stranger, home, alice.traces);
    await lethe.must("audit", "verify");
  },
);
