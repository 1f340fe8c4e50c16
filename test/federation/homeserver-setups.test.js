// Real Synapses as they are deployed. Matrix Authentication Service is a stub. Needs nginx, PostgreSQL and Redis.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { withApp } from "../../src/app/app.ts";
import { loadConfig } from "../../src/config/load.ts";
import { Client } from "../support/client.js";
import { path, request } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { scratchDir } from "../support/processes.js";
import { federationRequest, signingKey } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { clientListener, viaLethe } from "../support/stub-client-api.js";
import { startSynapse } from "../support/synapse.js";
import { startSynapseWithMas, startSynapseWithoutNotary, startSynapseWithWorkers } from "../support/synapse-setups.js";
import { expectNoTrace, expectNothingRejected, expectToChat, expectToRead } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { askAdminApi } from "../support/world.js";
import { readExport } from "../support/zip.js";

let stranger;
let carol;
let home;
let lethe;
let bob;

beforeAll(async () => {
  stranger = await startSynapse();
  carol = await stranger.register("carol");
});
afterAll(() => stranger?.close());

const urls = () => ({ url: home.federationUrl, client_url: home.url });

/** `settings()` adds to Lethe's config. */
function useHome(start, settings = () => ({})) {
  beforeAll(async () => {
    home = await start();
    const { homeserver, ...rest } = await settings();
    lethe = await startLethe(home, { ...rest, homeserver: { ...urls(), ...homeserver } });
    bob = await home.register("bob");
  });
  afterAll(() => Promise.all([lethe?.kill(), home?.close()]));
}

async function statusOf(user) {
  const status = JSON.parse(await lethe.must("status", user.id, "--json"));
  return { ...status, step: Object.fromEntries(status.steps.map((step) => [step.name, step])) };
}

function statusWhen(user, condition) {
  return waitFor(String(condition), () => statusOf(user).then((status) => condition(status) && status), {
    interval: 500,
  });
}

async function erase(user, options) {
  const { status, text } = await askAdminApi(lethe, "erase", { user_ids: [user.id], ...options });
  expect(status, text).toBe(200);
}

async function exportOf(user) {
  const file = join(scratchDir("export"), "export.zip");
  await lethe.must("export", user.id, "--out", file);
  return readExport(readFileSync(file));
}

const accountOf = (user) => home.admin.call("GET", path`/_synapse/admin/v2/users/${user.id}`);
const withAccounts = (work) => withApp(loadConfig(lethe.configPath), ({ accounts }) => work(accounts));

/** A stranger joins after an erasure. As a control, it then asks a Lethe that only observes. */
async function expectToShield(settings) {
  const alice = await subject(home);
  const story = await Story.open(bob, 12);
  await story.visit(alice, 3);
  await erase(alice);
  await carol.join(story.id, home);
  await stranger.fullyJoined(story.id);
  await expectToRead(carol, story.id, story.said);
  await expectToChat(story.id, carol, bob);
  expectNoTrace(stranger, home, alice.traces);
  expectNothingRejected(stranger, story.id);

  const observer = await startLethe({ ...home, tap: undefined }, { ...settings, mode: "observe", homeserver: urls() });
  onTestFinished(() => observer.kill());
  const backfill = path`/_matrix/federation/v1/backfill/${story.id}?v=${stranger.newestEventId(story.id)}&limit=100`;
  const { text } = await federationRequest(stranger, home, "GET", backfill, { via: observer.url() });
  expect(text).toContain(alice.words);
  return { alice, backfill };
}

describe("with federation on a port of its own, no key notary and no media repository", () => {
  const outbound = () => ({ allow_networks: ["127.0.0.1"], extra_ca_paths: [stranger.tap.certificate.certPath] });
  useHome(
    () => startSynapseWithoutNotary({ enable_media_repo: false, allow_guest_access: true }),
    async () => ({ outbound: outbound(), ...(await clientListener()) }),
  );

  test("a stranger joins and reads, and cannot be impersonated", async () => {
    const notary = await request(home.federationUrl, "POST", "/_matrix/key/v2/query", { body: { server_keys: {} } });
    expect(notary.status).toBe(404);
    const { backfill } = await expectToShield({ outbound: outbound() });
    const impostor = { name: stranger.name, key: { ...signingKey(), id: stranger.key.id } };
    expect((await federationRequest(impostor, home, "GET", backfill)).status).toBe(401);
  });

  test("clients and exports reach the client port", async () => {
    const whoami = await viaLethe(lethe, bob, "GET", "/_matrix/client/v3/account/whoami");
    expect(whoami.json.user_id).toBe(bob.id);
    await bob.say(await bob.createRoom(12), "for the export");
    const { everything, manifest } = await exportOf(bob);
    expect(everything).toContain("for the export");
    expect(manifest.not_included).toEqual([{ what: "Uploads", why: expect.stringContaining("does not keep them") }]);
  });

  test("an erasure runs to its end, and leaves the uploads to the operator", async () => {
    const alice = await subject(home);
    expect(await lethe.must("erase", alice.id, "--now", "--dry-run")).toContain("enable_media_repo");
    await erase(alice, { now: true });
    const { steps, step } = await statusWhen(alice, ({ state }) => state === "manual");
    expect(steps.filter(({ state }) => state === "manual")).toEqual([step.uploads]);
    expect(step.uploads.detail).toContain("Delete the user's uploads where they are kept");
    expect(await accountOf(alice)).toMatchObject({ deactivated: true, erased: true });
  });

  test("an erased guest is found", async () => {
    const { json } = await request(home.url, "POST", "/_matrix/client/v3/register?kind=guest", { body: {} });
    const guest = new Client(home, json.user_id, json.access_token);
    await home.deactivate(guest);
    await statusWhen(guest, ({ state }) => state === "shielded");
  });

  test("Synapse locks and unlocks an account, and creates none", async () => {
    const alice = await subject(home);
    const nobody = { id: `@nobody:${home.name}` };
    await withAccounts(async (accounts) => {
      expect(await accounts.usesMas()).toBe(false);
      expect([await accounts.lock(alice.id), await accounts.lock(alice.id)]).toEqual([true, false]);
      await expect(alice.createRoom(12)).rejects.toMatchObject({ errcode: "M_USER_LOCKED" });
      expect(await accounts.unlock(alice.id)).toBe(true);
      await alice.createRoom(12);
      expect(await accounts.lock(nobody.id)).toBe(false);
    });
    await expect(accountOf(nobody)).rejects.toMatchObject({ status: 404 });
  });

  test("a revoked token is reported, and a new one is taken up without a restart", async () => {
    const page = async () => (await request(lethe.url("metrics"), "GET", "/")).text;
    const [alice, successor] = [await subject(home), await home.register(unique("admin"), { admin: true })];
    expect(await lethe.metric("lethe_admin_token_refused")).toBe(0);
    await home.admin.call("POST", "/logout", {});
    home.admin = successor;
    await home.deactivate(alice);
    await waitFor("the metric", () => lethe.metric("lethe_admin_token_refused"));
    expect(await page()).toContain("no longer accepts the admin token");
    expect((await lethe.run("status")).stdout).toContain("no longer accepts the admin token");
    expect((await request(lethe.url("metrics"), "GET", "/readyz")).status).toBe(200);

    writeFileSync(home.adminTokenPath, successor.token);
    await statusWhen(alice, ({ state }) => state === "shielded");
    expect(await lethe.metric("lethe_admin_token_refused")).toBe(0);
    expect(await page()).not.toContain("admin token");
    const ownExport = (method) => viaLethe(lethe, bob, method, "/_lethe/client/v1/export");
    await ownExport("POST");
    await waitFor("the export", async () => (await ownExport("GET")).json.state === "ready");
  });
});

describe("under Matrix Authentication Service", () => {
  useHome(
    () => startSynapseWithMas({ server_notices: { system_mxid_localpart: "notices" } }),
    async () => {
      const notice = join(scratchDir("notice"), "notice.txt");
      writeFileSync(notice, "We keep your messages.\n");
      const consent = { version: 1, notice_path: notice, public_url: "https://matrix.example.org" };
      return { homeserver: { mas: home.mas.settings }, consent, ...(await clientListener()) };
    },
  );

  const linksOf = ({ masId }) =>
    ["user-emails", "upstream-oauth-links"].flatMap((kind) => home.mas.ownedBy(masId, kind));

  test("an erasure waits for MAS's queue, and then the account cannot sign in and is linked to nothing", async () => {
    const alice = await subject(home);
    const story = await Story.open(bob, 12);
    await story.join(alice);
    await alice.upload(alice.words);
    home.mas.paused = true;
    await erase(alice, { now: true });
    await statusWhen(alice, ({ step }) => step.deactivate.state === "waiting");
    expect(home.mas.signIn(alice.masId)).toBeUndefined();
    expect(await accountOf(alice)).toMatchObject({ deactivated: false });

    home.mas.paused = false;
    await home.mas.runQueue();
    const { step } = await statusWhen(alice, ({ state }) => state === "complete");
    expect(step.uploads.detail).toBe("1 deleted, none left");
    expect(await accountOf(alice)).toMatchObject({ deactivated: true, erased: true, threepids: [] });
    expect([linksOf(alice).length, linksOf(bob).length]).toEqual([0, 2]);
    expect(lethe.logs()).not.toContain(alice.traces[0]);
  });

  test("a user who deactivates in MAS is noticed, as the client API has no such route", async () => {
    const alice = await subject(home);
    const refused = await viaLethe(lethe, alice, "POST", "/_matrix/client/v3/account/deactivate", { erase: true });
    expect(refused.status).toBe(404);
    expect(lethe.logs()).toContain("found by polling");
    home.mas.deactivate(alice.masId, true);
    expect(await statusWhen(alice, ({ state }) => state === "shielded")).toMatchObject({ source: "poll" });
  });

  test("a room is refounded through personal sessions, which are revoked", async () => {
    const alice = await subject(home);
    const alias = unique("alias");
    const room = await alice.createRoom(10, { room_alias_name: alias });
    await bob.join(room);
    await carol.join(room, home);
    await stranger.fullyJoined(room);
    await alice.setPower(room, bob, 100);
    await erase(alice);
    await lethe.must("refound", room);
    const tombstone = await bob.call("GET", path`/rooms/${room}/state/m.room.tombstone/`);
    expect(JSON.stringify(await bob.state(tombstone.replacement_room))).not.toContain(alice.id);
    const moved = await bob.call("GET", path`/directory/room/${`#${alias}:${home.name}`}`);
    expect(moved.room_id).toBe(tombstone.replacement_room);
    await carol.join(tombstone.replacement_room, home);
    const sessions = [...home.mas.held["personal-sessions"].values()];
    expect(sessions.length).toBeGreaterThan(0);
    expect(sessions.filter((session) => !session.revoked_at || !session.expires_in)).toEqual([]);
  });

  test("an export holds what MAS has, and consent is asked for", async () => {
    const { json } = await exportOf(bob);
    expect(json("third_party_ids.json").authentication_service).toMatchObject({
      addresses: [{ email: "bob@mail.test" }],
      single_sign_on: [{ subject: "sso-bob" }],
    });
    const refusal = await viaLethe(lethe, bob, "POST", "/_matrix/client/v3/createRoom", {});
    expect(refusal.json.errcode).toBe("M_CONSENT_NOT_GIVEN");
    expect(JSON.parse(await lethe.must("consent", "remind", "--json")).reminded).toContain(bob.id);
  });

  test("without credentials the account is left to the operator, and finished once there are some", async () => {
    await lethe.restart({ homeserver: { mas: undefined } });
    const alice = await subject(home);
    const { manifest } = await exportOf(alice);
    expect(manifest.not_included).toEqual([
      { what: expect.any(String), why: expect.stringContaining("no credentials") },
    ]);
    await erase(alice, { now: true });
    const { step } = await statusWhen(alice, ({ state }) => state === "manual");
    expect(step.deactivate).toMatchObject({ state: "manual", detail: expect.stringContaining("can still sign in") });
    expect(await accountOf(alice)).toMatchObject({ erased: true });
    expect(home.mas.signIn(alice.masId)).toBeDefined();

    await lethe.restart({ homeserver: { mas: home.mas.settings } });
    await erase(alice, { now: true });
    await statusWhen(alice, ({ state }) => state === "complete");
    expect([home.mas.signIn(alice.masId), linksOf(alice)]).toEqual([undefined, []]);
  });
});

describe("with workers", () => {
  useHome(startSynapseWithWorkers);

  test("a stranger joins and reads through a worker, and the erasure completes", async () => {
    const { alice } = await expectToShield();
    const joins = home.tap.sentTo(stranger.name).filter(({ target }) => target.includes("/send_join/"));
    expect(joins.map(({ headers }) => headers["x-worker"])).toEqual(["reader"]);
    await erase(alice, { now: true });
    await statusWhen(alice, ({ state }) => state === "complete");
  });
});
