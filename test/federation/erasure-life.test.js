import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import Database from "better-sqlite3";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { bodies } from "../support/client.js";
import { withDatabase } from "../support/database.js";
import { path, request } from "../support/http.js";
import { configureLethe, runCommand, startLethe } from "../support/lethe.js";
import { freePort } from "../support/ports.js";
import { signingKey } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";

let home;
let bob;
let lethe;

beforeAll(async () => {
  home = await startSynapse({ server_notices: { system_mxid_localpart: "notices" } });
  bob = await home.register("bob");
});
afterEach(() => lethe?.kill());
afterAll(() => home?.close());

const statusOf = async (user) => JSON.parse(await lethe.must("status", user.id, "--json"));
const accountOf = (user) => home.admin.call("GET", path`/_synapse/admin/v2/users/${user.id}`);
const holds = (roomId) => home.query("SELECT 1 FROM rooms WHERE room_id = ?", roomId).length > 0;
const uploadsOf = (user) => home.query("SELECT 1 FROM local_media_repository WHERE user_id = ?", user.id).length;
const storeFile = () => join(lethe.config.data_dir, "lethe.db");
const stored = (sql) => withDatabase(storeFile(), (db) => db.prepare(sql).pluck().all());
const reaches = (user, state) =>
  waitFor(`the erasure to be ${state}`, async () => (await statusOf(user)).state === state, { interval: 500 });

function filesHolding(needle) {
  const files = readdirSync(lethe.dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map((file) => join(file.parentPath, file.name)).filter((file) => readFileSync(file).includes(needle));
}

/** Stands between Lethe and the homeserver. A request or an answer is dropped when its hook says so. */
async function startRelay({ dropRequest, dropAnswer }) {
  const server = createServer(async (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    const body = Buffer.concat(await incoming.toArray().catch(() => []));
    if (await dropRequest(incoming)) return outgoing.destroy();
    const answer = await request(home.url, method, url, { headers, body: body.length > 0 ? body : undefined });
    if (await dropAnswer(incoming)) return outgoing.destroy();
    outgoing.writeHead(answer.status, { "content-type": "application/json" }).end(answer.bytes);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

test("an erasure runs from the command to a verified receipt, though Lethe is killed between its steps", async () => {
  const alice = await subject(home);
  const shared = await Story.open(bob, 12);
  await shared.join(alice);
  await shared.converse(alice);
  const lone = await alice.createRoom(10);
  await alice.confide(lone);
  // More than the one page that Synapse deletes at a time.
  for (let count = 0; count < 103; count++) await alice.upload(`${alice.words} ${count}`);
  await home.admin.call("PUT", path`/_synapse/admin/v2/users/${alice.id}`, {
    threepids: [{ medium: "email", address: `${alice.words}@example.org` }],
  });

  // Lethe dies at its first admin request after each step, and after each change it makes, before it hears back.
  const killedAfter = [];
  const unheard = [];
  let armed = false;
  const finished = () =>
    stored("SELECT step FROM erasure_steps WHERE state IN ('done', 'skipped') ORDER BY updated_at");
  const relay = await startRelay({
    async dropRequest({ url }) {
      const fresh =
        armed && url.startsWith("/_synapse/") ? finished().filter((step) => !killedAfter.includes(step)) : [];
      killedAfter.push(...fresh);
      return fresh.length > 0 && lethe.kill();
    },
    dropAnswer: ({ method, url }) =>
      method !== "GET" && url.startsWith("/_synapse/") && unheard.push(url.split("/")[4]) && lethe.kill(),
  });
  lethe = await startLethe({ ...home, url: relay.url }, { grace_period: "5s", homeserver: { poll_interval: "1h" } });

  const plan = await lethe.must("erase", alice.id, "--dry-run");
  expect(plan).toContain("103 uploads");
  const [destroyed, closed] = plan.split("New servers could not join 1 room");
  expect(destroyed).toContain(lone);
  expect(destroyed).not.toContain(shared.id);
  expect(closed).toContain(`lethe unpin '${shared.id}'`);
  expect(stored("SELECT 1 FROM erasures")).toEqual([]);

  expect(await lethe.erase(alice.id)).toContain("Still joined to 2 rooms");
  const [sealed] = stored("SELECT sealed_id FROM erasures");
  expect(filesHolding(sealed), "the control: the encrypted ID is in Lethe's files for now").not.toEqual([]);
  await lethe.kill();
  expect((await accountOf(alice)).deactivated, "nothing is destroyed in the grace period").toBe(false);

  // A reader keeps the write-ahead log from being emptied, which holds Lethe just short of its last step.
  const reader = new Database(storeFile(), { readonly: true });
  reader.exec("BEGIN");
  reader.prepare("SELECT * FROM erasures").all();
  armed = true;
  await waitFor(
    "the steps to be done",
    async () => {
      if (!lethe.process.running) await lethe.start({ until: "/healthz" });
      return stored("SELECT sealed_id FROM erasures")[0] === null;
    },
    { timeout: 240_000 },
  );
  await lethe.kill();
  expect(stored("SELECT state FROM erasures")).toEqual(["running"]);
  reader.close();
  armed = false;
  await lethe.start();
  await reaches(alice, "complete");

  expect(killedAfter).toEqual(expect.arrayContaining(["settle", "deactivate", "leave", "unbind", "uploads"]));
  expect(unheard, "each change was asked for once").toEqual(["deactivate", "users", "users", "rooms"]);
  expect(await accountOf(alice)).toMatchObject({ deactivated: true, erased: true, threepids: [] });
  expect(uploadsOf(alice)).toBe(0);
  expect(holds(lone)).toBe(false);
  expect(bodies(await bob.scrollBack(shared.id))).toEqual(expect.arrayContaining(shared.said));
  expect(bodies(await bob.scrollBack(shared.id)).filter((body) => body.includes(alice.words))).toHaveLength(4);
  const status = await statusOf(alice);
  expect(status.steps.filter(({ state }) => state !== "done" && state !== "skipped")).toEqual([]);
  expect(status.pinned_rooms, "leaving unpinned the shared room").toEqual([]);

  for (const needle of [sealed, ...alice.traces]) expect(filesHolding(needle), needle).toEqual([]);
  expect(lethe.logs()).not.toContain(alice.traces[0]);
  await lethe.must("audit", "verify");
  const receipt = join(home.dir, "receipt.json");
  await lethe.must("receipt", alice.id, "--out", receipt);
  const verified = await runCommand([
    "receipt",
    "verify",
    receipt,
    "--key",
    home.key.publicKey,
    "--user",
    alice.id,
    "--json",
  ]);
  expect(JSON.parse(verified.stdout)).toMatchObject({
    valid: true,
    receipt: {
      erasure: { state: "complete" },
      remaining: { steps: [], pinned_rooms: [], exposures: [] },
      audit_log: { intact: true },
    },
  });
  relay.server.close();
});

test("a room is purged only when every local user who was ever in it is erased", async () => {
  lethe = await startLethe(home);
  const [alice, erased, deactivated, undecided, departed] = await Promise.all(
    Array.from({ length: 5 }, () => subject(home)),
  );
  const rooms = {};
  for (const [name, other] of Object.entries({ erased, deactivated, undecided, departed })) {
    rooms[name] = await alice.createRoom(12);
    await other.join(rooms[name]);
  }
  await departed.leave(rooms.departed);
  await lethe.erase(undecided.id);
  await home.deactivate(undecided);
  await home.deactivate(erased);
  await home.deactivate(deactivated, { erase: false });
  const late = await alice.createRoom(12);
  const { plans } = JSON.parse(await lethe.must("erase", alice.id, "--dry-run", "--json"));
  expect(plans[0].steps.find(({ name }) => name === "purge").items.sort()).toEqual([rooms.erased, late].sort());

  // What the dry run found is checked again when the time comes.
  await lethe.erase(alice.id);
  await bob.join(late);
  await lethe.must("erase", alice.id, "--now", "--yes");
  await reaches(alice, "complete");
  expect(Object.keys(rooms).filter((name) => !holds(rooms[name]))).toEqual(["erased"]);
  expect(holds(late)).toBe(true);

  await lethe.must("erase", undecided.id, "--now", "--yes");
  await reaches(undecided, "complete");
  expect(holds(rooms.undecided), "the last of them to go takes the room along").toBe(false);
});

test("a purge does not count the sender of server notices or a bot as a reader", async () => {
  lethe = await startLethe(home);
  const [alice, bot] = [await subject(home), await home.register(unique("bot"))];
  await home.admin.call("PUT", path`/_synapse/admin/v2/users/${bot.id}`, { user_type: "bot" });
  const notice = { user_id: alice.id, content: { msgtype: "m.text", body: "Your storage is full" } };
  await home.admin.call("POST", "/_synapse/admin/v1/send_server_notice", notice);
  const [{ room_id: notices }] = home.query("SELECT room_id FROM local_current_membership WHERE user_id = ?", alice.id);
  await alice.join(notices);
  const [withBot, withBoth] = [await alice.createRoom(12), await alice.createRoom(12)];
  await Promise.all([bot.join(withBot), bot.join(withBoth), bob.join(withBoth)]);

  await lethe.must("erase", alice.id, "--now", "--yes");
  await reaches(alice, "complete");
  expect([notices, withBot, withBoth].map(holds)).toEqual([false, false, true]);
});

test("a room that the user was the last local member to leave is no longer reported as pinned", async () => {
  lethe = await startLethe(home);
  const alice = await subject(home);
  const rooms = [await bob.createRoom(12), await bob.createRoom(12)];
  for (const room of rooms) {
    await alice.join(room);
    await bob.leave(room);
  }
  await lethe.erase(alice.id);
  await alice.leave(rooms[0]);
  expect((await statusOf(alice)).pinned_rooms).toMatchObject([{ room_id: rooms[1], reasons: ["still_joined"] }]);

  await lethe.must("erase", alice.id, "--now", "--yes");
  await waitFor("the erasure to be complete", () => lethe.metric("lethe_erasures", { state: "complete" }));
  const pins = stored(`SELECT pins FROM room_users WHERE room_id = '${rooms[1]}'`);
  expect(pins, "what the metrics count, before any report has looked again").toEqual([""]);
  expect(JSON.parse(await lethe.must("receipt", alice.id)).remaining.pinned_rooms).toEqual([]);
});

test("an erasure found by polling deletes nothing unless the config opts in, and reactivation lifts it", async () => {
  const [alice, carl] = [await subject(home), await subject(home)];
  for (const user of [alice, carl]) await user.upload(user.words);
  await home.deactivate(alice);
  lethe = await startLethe(home, { grace_period: "0" });
  await waitFor("the ID to be dropped", () => stored("SELECT 1 FROM erasures WHERE sealed_id NOT NULL").length === 0);
  expect(await statusOf(alice)).toMatchObject({ state: "shielded", source: "poll", shielded: true });
  expect((await lethe.run("cancel", alice.id)).stderr).toContain("Reactivate it");

  await lethe.restart({ homeserver: { complete_polled_erasures: true } });
  await home.deactivate(carl);
  await reaches(carl, "complete");
  expect([uploadsOf(alice), uploadsOf(carl)]).toEqual([1, 0]);

  await home.admin.call("PUT", path`/_synapse/admin/v2/users/${alice.id}`, {
    deactivated: false,
    password: unique("p"),
  });
  await reaches(alice, "lifted");
  expect((await statusOf(carl)).state).toBe("complete");
});

test("lethe check passes on a good set-up, and names the fix for a bad one", async () => {
  const failures = async (server, config) => {
    const { code, stdout } = await (await configureLethe(server, config)).run("check", "--json");
    const failed = JSON.parse(stdout).checks.filter(({ status }) => status === "failed");
    expect(code).toBe(failed.length > 0 ? 1 : 0);
    return failed.map(({ name, message }) => `${name}: ${message}`).join("\n");
  };
  expect(await failures(home)).toBe("");
  expect(await failures({ ...home, name: "example.org" })).toMatch(/^homeserver: .*Correct server_name/);
  expect(await failures({ ...home, key: signingKey() })).toMatch(/^published key: .*signing_key_path/);
  const consent = { version: 1, notice_path: "missing", public_url: "https://example.org" };
  expect(await failures(home, { consent })).toMatch(/^config: consent needs listen.client/);
  expect(await failures(home, { consent, listen: { client: {} } })).toMatch(/^config: Cannot read the privacy notice/);
  expect(await failures(home, { outbound: { extra_ca_paths: ["missing"] } })).toMatch(/^config: Cannot read the CA/);
  const appservices = [{ name: "irc", url: home.url, hs_token_path: "missing" }];
  expect(await failures(home, { notices: { appservices } })).toMatch(/^config: Cannot read the appservice's/);
  const tokenPath = join(home.dir, "other.token");
  writeFileSync(tokenPath, bob.token);
  expect(await failures({ ...home, adminTokenPath: tokenPath })).toMatch(/^admin token: .*not a server admin/);
  writeFileSync(tokenPath, "syt_stale");
  expect(await failures({ ...home, adminTokenPath: tokenPath })).toMatch(/^admin token: .*current access token/);
  expect(await failures({ ...home, url: `http://127.0.0.1:${await freePort()}` })).toMatch(/^homeserver: Cannot reach/);
});
