// A user's way from consent to erasure: matrix-js-sdk and Chromium, through the manual's nginx lines, to a real Synapse.
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createClient } from "matrix-js-sdk";
import { logger } from "matrix-js-sdk/lib/logger.js";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { PASSWORD } from "../support/client.js";
import { startFrontDoor } from "../support/front-door.js";
import { path, request } from "../support/http.js";
import { freePort } from "../support/ports.js";
import { scratchDir } from "../support/processes.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { clientListener, viaLethe } from "../support/stub-client-api.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";
import { readExport } from "../support/zip.js";

const BRIDGE_TOKEN = "test-bridge-token";
const DEACTIVATE = "/_matrix/client/v3/account/deactivate";
const dir = scratchDir("rights");

function startHome() {
  const registration = join(dir, "bridge.yaml");
  const namespaces = { users: [{ regex: "@bridged_.*", exclusive: true }] };
  const bridge = { id: "bridge", url: null, as_token: BRIDGE_TOKEN, hs_token: "unused", sender_localpart: "bridge" };
  writeFileSync(registration, JSON.stringify({ ...bridge, namespaces }));
  return startSynapse({
    app_service_config_files: [registration],
    server_notices: { system_mxid_localpart: "notices" },
  });
}

const world = useWorld({ start: { home: startHome } });
let door;
let browser;

beforeAll(async () => {
  logger.setLevel("silent");
  const port = await freePort();
  const notice = join(dir, "notice.txt");
  writeFileSync(notice, "# What we keep\n\nYour messages, until you ask us to erase them.\n\n- Nothing is sold.\n");
  const consent = { version: "2027-01", notice_path: notice, public_url: `http://127.0.0.1:${port}` };
  await world.lethe.restart({ ...(await clientListener()), consent });
  door = await startFrontDoor(port, world.home, world.lethe);
  const programs = process.env.PATH.split(delimiter).flatMap((folder) =>
    ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)),
  );
  browser = await chromium.launch({ executablePath: programs.find((file) => existsSync(file)) });
});
afterAll(() => Promise.all([browser?.close(), door?.stop()]));

const call = (user, method, target, body) =>
  request(door.url, method, target, { body, headers: { authorization: `Bearer ${user.token}` } });
const statusOf = async (user) => JSON.parse(await world.lethe.must("status", user.id, "--json"));
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable("it should have failed"),
    (error) => error,
  );
const password = (user, session, secret = PASSWORD) => ({
  type: "m.login.password",
  identifier: { type: "m.id.user", user: user.id },
  password: secret,
  session,
});

test("no spelling that Synapse accepts gets round consent, and leaving and redacting need none", async () => {
  const { home, bob } = world;
  const user = await home.register(unique("eve"));
  const room = await bob.createRoom();
  expect((await call(user, "POST", path`/_matrix/client/v3/join/${room}`, {})).status).toBe(200);
  const message = { msgtype: "m.text", body: "hello" };
  const spellings = ["api/v1", "r0", "v3", "unstable"].flatMap((version) => [
    ["PUT", `/_matrix/client/${version}/rooms/${room}/send/m.room.message/${unique("txn")}`],
    ["PUT", `/_matrix/client/${version}/rooms/${room}/send/m.room.message/${"%2F..".repeat(4)}`],
    ["POST", `/_matrix/client/${version}${path`/rooms/${room}`}/send/m.room.message`],
    ["PUT", `/_matrix/client/${version}/createRoom/${unique("txn")}`],
  ]);
  for (const [method, target] of spellings) {
    expect((await call(user, method, target, message)).json?.errcode, target).toBe("M_CONSENT_NOT_GIVEN");
    // The control: sent straight to Synapse, it goes through.
    await user.call(method, target, message);
  }

  const [first, second] = [await user.say(room, "one"), await user.say(room, "two")];
  for (const [method, target, body] of [
    ["PUT", path`/redact/${first}/a`, {}],
    ["PUT", "/send/m.room.redaction/b", { redacts: second }],
    ["POST", "/leave", {}],
  ]) {
    expect((await call(user, method, path`/_matrix/client/v3/rooms/${room}` + target, body)).status, target).toBe(200);
  }
  const preflight = await request(door.url, "OPTIONS", DEACTIVATE);
  expect([preflight.status, preflight.headers["access-control-allow-origin"]]).toEqual([204, "*"]);
});

test("nginx gives federation and legacy downloads to Lethe, with the target as it was signed", async () => {
  const { home, stranger, bob } = world;
  const room = encodeURIComponent(await bob.createRoom(12)).replace("!", "%21");
  const target = `/_matrix/federation/v1/make_join/${room}${path`/${`@a/b:${stranger.name}`}`}?ver=12`;
  const templates = await world.watch("lethe_requests_total", { endpoint: "make_join" });
  expect((await federationRequest(stranger, home, "GET", target, { via: door.url })).status).toBe(200);
  expect(await templates()).toBe(1);

  const downloads = await world.watch("lethe_requests_total", { endpoint: "legacy_media" });
  await request(door.url, "GET", `/_matrix/media/v3/download/${home.name}/abc`);
  expect(await downloads()).toBe(1);
});

test("a path that nginx resolves to a client's does not go straight to the homeserver", async () => {
  const { home } = world;
  const disguise = `${"%2F..".repeat(4)}%2F_matrix%2Fclient%2Fx`;
  const [federation, admin] = [
    `/_matrix/federation/v1/event/${disguise}`,
    `/_synapse/admin/v1/fetch_event/${disguise}`,
  ];
  // The control: Synapse takes both for its own endpoints, and asks who is calling.
  for (const target of [federation, admin]) expect((await request(home.url, "GET", target)).status).toBe(401);

  const refused = await world.watch("lethe_requests_total", { endpoint: "outside" });
  for (const target of [federation, admin]) expect((await request(door.url, "GET", target)).status).toBe(404);
  expect(await refused()).toBe(2);
});

test("a long poll passes through the listener", async () => {
  const { lethe, bob, dave } = world;
  const room = await bob.createRoom();
  await dave.join(room);
  const since = (await viaLethe(lethe, dave, "GET", "/_matrix/client/v3/sync")).json.next_batch;
  const poll = viaLethe(lethe, dave, "GET", `/_matrix/client/v3/sync?timeout=120000&since=${since}`);
  await bob.say(room, "are you there?");
  expect((await poll).text).toContain("are you there?");
});

test("a bridge needs no consent, and can erase a user that it acts for", async () => {
  const bridge = { token: BRIDGE_TOKEN };
  const registration = { type: "m.login.application_service", username: unique("bridged_"), inhibit_login: true };
  const id = (await call(bridge, "POST", "/_matrix/client/v3/register", registration)).json.user_id;
  for (const query of ["", path`?user_id=${id}`]) {
    expect((await call(bridge, "POST", `/_matrix/client/v3/createRoom${query}`, {})).status).toBe(200);
  }
  expect((await call(bridge, "POST", DEACTIVATE + path`?user_id=${id}`, { erase: true })).status).toBe(200);
  expect(await statusOf({ id })).toMatchObject({ state: "grace" });
});

test("a reminder arrives as a server notice, in a room that the user may join", async () => {
  const { home, lethe } = world;
  const user = await home.register(unique("nora"));
  const { reminded } = JSON.parse(await lethe.must("consent", "remind", "--json"));
  expect(reminded).toContain(user.id);
  const invited = async () => Object.keys((await user.call("GET", "/sync?timeout=1")).rooms?.invite ?? {})[0];
  const room = await waitFor("the invitation", invited);
  expect((await call(user, "POST", path`/_matrix/client/v3/join/${room}`, {})).status).toBe(200);
  const { content } = (await user.page(room)).chunk.find(({ type }) => type === "m.room.message");
  const link = new URL(content.body.match(/http\S+/)[0]);
  expect((await request(door.url, "GET", link.pathname + link.search)).text).toContain(user.id);
  expect(JSON.parse(await lethe.must("consent", "remind", "--json")).reminded).toEqual([]);
});

test("the export has rooms that were left, before the account is erased and during the grace period", async () => {
  const { home, lethe, bob, carol, stranger } = world;
  const alice = await subject(home);
  const threepids = [{ medium: "email", address: `${unique("alice")}@example.org` }];
  await home.admin.call("PUT", path`/_synapse/admin/v2/users/${alice.id}`, { threepids });
  const [stayed, left, alone, far] = [
    await bob.createRoom(),
    await bob.createRoom(1),
    await alice.createRoom(),
    await carol.createRoom(),
  ];
  for (const room of [stayed, left]) await alice.join(room);
  await alice.join(far, stranger);
  await home.fullyJoined(far);
  const said = [];
  for (const room of [stayed, left, alone, far]) said.push(await alice.confide(room));
  await bob.say(stayed, "bob's own words", { "m.relates_to": { rel_type: "m.thread", event_id: said[0] } });
  await bob.redact(stayed, await alice.say(stayed, "regretted"), "bob's own reason");
  await alice.send(stayed, "m.room.encrypted", { algorithm: "m.megolm.v1.aes-sha2", ciphertext: "AwgAEn" });
  for (const room of [left, alone, far]) await alice.leave(room);
  await alice.call("POST", path`/rooms/${alone}/forget`, {});
  const photo = randomBytes(200_000);
  await alice.upload(photo, "image/png", "../../photo.png");

  async function exported() {
    const file = join(dir, "alice.zip");
    await lethe.must("export", alice.id, "--out", file);
    const zip = await readExport(readFileSync(file));
    const all = home.query("SELECT event_id FROM events WHERE sender = ?", alice.id).map((row) => row.event_id);
    expect(zip.events.map((event) => event.event_id).sort()).toEqual(all.sort());
    const texts = zip.rows.map(({ text }) => text);
    expect(texts).toEqual(expect.arrayContaining(said.map((_, at) => `${alice.words} ${at + 1}`)));
    expect(zip.everything).not.toMatch(/bob's own|regretted/);
    expect(zip.manifest).toMatchObject({ complete: true, counts: { encrypted: 1, redacted: 1, uploads: 1 } });
    expect(zip.files.get(zip.json("uploads.json")[0].file).equals(photo)).toBe(true);
    return zip;
  }

  const before = await exported();
  expect(before.json("profile.json").profile.displayname).toBe(alice.displayName);
  expect(before.json("devices.json")).toHaveLength(1);
  expect(before.json("third_party_ids.json").addresses).toMatchObject(threepids);

  const { session } = (await call(alice, "POST", DEACTIVATE, { erase: true })).json;
  expect((await call(alice, "POST", DEACTIVATE, { erase: true, auth: password(alice, session) })).status).toBe(200);
  const joined = "SELECT 1 FROM local_current_membership WHERE user_id = ? AND membership = 'join'";
  await waitFor("her to leave", () => home.query(joined, alice.id).length === 0);
  const after = await exported();
  expect((await statusOf(alice)).state).toBe("grace");
  expect([after.json("devices.json"), after.json("third_party_ids.json").addresses]).toEqual([[], []]);
  expect(after.json("profile.json").profile.displayname).toBeNull();
  expect(after.manifest.not_included.map(({ why }) => why).join()).toMatch(/was deactivated.*was erased/);
});

test("a user is blocked, agrees, sends, exports and is erased, and a server that joins next has no trace", async () => {
  const { home, lethe, bob } = world;
  await lethe.restart({ grace_period: "15s" });
  const alice = await subject(home);
  const story = await Story.open(bob, 12);
  await story.chatter(2);
  const login = await createClient({ baseUrl: door.url }).loginRequest(password(alice));
  const client = createClient({ baseUrl: door.url, userId: login.user_id, accessToken: login.access_token });
  await client.joinRoom(story.id);
  const send = (body) => client.sendTextMessage(story.id, body);

  const blocked = await failureOf(send(alice.words));
  expect([blocked.httpStatus, blocked.errcode]).toEqual([403, "M_CONSENT_NOT_GIVEN"]);

  const page = await browser.newPage({ javaScriptEnabled: false });
  const complaints = [];
  page.on("console", (message) => complaints.push(message.text()));
  const press = async (name, outcome) => {
    await page.getByRole("button", { name }).press("Enter");
    await page.getByRole("status").filter({ hasText: outcome }).waitFor();
  };
  await page.goto(blocked.data.consent_uri);
  expect(await page.getByRole("heading").allTextContents()).toEqual(["Privacy notice", "What we keep"]);
  await press("I agree", "You agreed");
  await press("Withdraw my agreement", "You withdrew");
  expect((await failureOf(send(alice.words))).errcode).toBe("M_CONSENT_NOT_GIVEN");
  await press("I agree", "You agreed");
  expect(complaints).toEqual([]);
  expect(await lethe.metric("lethe_consent_users", { state: "agreed" })).toBe(1);

  for (const body of [alice.words, "=1+1"]) {
    await send(body);
    await story.chatter(2);
  }
  await alice.upload(alice.words);

  const own = (method, target) =>
    client.http.authedRequest(method, target, {}, undefined, { prefix: "/_lethe/client/v1" });
  await own("POST", "/export");
  await waitFor("the export", async () => (await own("GET", "/export")).state === "ready");
  const zip = await readExport(
    (await call({ token: login.access_token }, "GET", "/_lethe/client/v1/export/download")).bytes,
  );
  expect(zip.rows.map(({ text }) => text)).toEqual(["join", alice.words, "'=1+1"]);
  expect(zip.json("consent.json").agreements.map(({ withdrawn_at }) => withdrawn_at === null)).toEqual([false, true]);
  expect((await call(bob, "GET", "/_lethe/client/v1/export/download")).status).toBe(404);

  const { session } = (await failureOf(client.deactivateAccount(undefined, true))).data;
  expect((await failureOf(client.deactivateAccount(password(alice, session, "wrong"), true))).httpStatus).toBe(401);
  expect((await client.whoami()).user_id).toBe(alice.id);
  expect((await lethe.run("status", alice.id)).stderr).toMatch(/not been erased/);
  const shielded = await world.watch("lethe_erasures", { state: "grace" });
  await client.deactivateAccount(password(alice, session), true);
  expect(await shielded()).toBe(1);

  // She pins the room until Synapse, in the background, has taken her out of it.
  const membership = path`/rooms/${story.id}/state/m.room.member/${alice.id}`;
  await waitFor("her to leave", async () => (await bob.call("GET", membership)).membership === "leave");
  await world.strangerJoins(story);
  await world.expectShielded(story, [alice]);
  await world.expectControlToLeak(story, [alice.id]);

  await waitFor("the erasure to complete", async () => (await statusOf(alice)).state === "complete", {
    interval: 1000,
  });
  expect(home.query("SELECT 1 FROM local_media_repository WHERE user_id = ?", alice.id)).toEqual([]);
  expect(readdirSync(join(lethe.config.data_dir, "exports"))).toEqual([]);
  expect(JSON.parse(await lethe.must("consent", "status", alice.id, "--json")).history).toEqual([]);
  expect((await page.reload()).status()).toBe(403);
  for (const secret of [...alice.traces, login.access_token, PASSWORD]) expect(lethe.logs()).not.toContain(secret);
});
