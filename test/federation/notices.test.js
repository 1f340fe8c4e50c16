import { afterAll, beforeAll, expect, test } from "vitest";
import { startLethe } from "../support/lethe.js";
import { startPostgres } from "../support/postgres.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectToChat, tracesOn } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";

const NOTICE = "/_matrix/federation/unstable/org.matrix.msc2438/user/erase";

/** `home` and `peer` are each behind a Lethe, on PostgreSQL and on SQLite. `stock` is not. */
let postgres, home, peer, stock, lethe, peerLethe, bob, frank, carol;

beforeAll(async () => {
  postgres = await startPostgres();
  [home, peer, stock] = await Promise.all([startSynapse(), startSynapse(), startSynapse()]);
  const outbound = { allow_networks: ["127.0.0.1"], extra_ca_paths: [home.tap.certificate.certPath] };
  lethe = await startLethe(home, { outbound, database_url: await postgres.createDatabase() });
  peerLethe = await startLethe(peer, { outbound, notices: { accept_per_server_per_hour: 5 } });
  [bob, frank, carol] = [await home.register("bob"), await peer.register("frank"), await stock.register("carol")];
});

afterAll(() => postgres?.stop());
afterAll(() => Promise.all([lethe?.kill(), peerLethe?.kill(), home?.close(), peer?.close(), stock?.close()]));

const status = async (proxy, user) => JSON.parse(await proxy.must("status", user.id, "--json"));
const noticesAt = (server, user) =>
  server.tap.exchanges.filter(({ target, requestText }) => target === NOTICE && requestText.includes(user.id));
const noteOf = (user, text) =>
  waitFor(`the note "${text}"`, async () => (await status(lethe, user)).notes.find((note) => note.includes(text)));

async function sharedRoom(guest, version = 12) {
  const alice = await subject(home);
  const story = await Story.open(bob, version);
  await story.join(guest);
  await story.visit(alice, 3, [bob]);
  return { alice, story };
}

/** Synapse would rather read history from the room's oldest server. */
async function joinThroughPeer(story) {
  home.tap.intercept(({ origin, target }) => {
    const inRoom = origin === stock.name && decodeURIComponent(target).includes(story.id);
    return inRoom && { status: 403, json: { errcode: "M_FORBIDDEN", error: "Ask the other" } };
  });
  await carol.join(story.id, peer);
  await stock.fullyJoined(story.id);
}

test("after a notice, a server that joins through the other homeserver holds no trace", async () => {
  const { alice, story } = await sharedRoom(frank);
  await story.say(frank);
  await lethe.must("erase", alice.id, "--now", "--yes");
  await noteOf(alice, `acknowledged by: ${peer.name}`);
  expect(await status(peerLethe, alice)).toMatchObject({ state: "shielded", source: "notice", shielded: true });

  await joinThroughPeer(story);
  const timeline = await carol.scrollBack(story.id);
  expect(timeline.some(({ content }) => content.body === story.said.at(-1))).toBe(true);
  await expectToChat(story.id, carol, frank, bob);
  const asked = peer.tap.sentTo(stock.name).map(({ target }) => target.split("/")[4]);
  expect(asked).toEqual(expect.arrayContaining(["send_join", "backfill"]));
  for (const server of [peer, home]) expectNoTrace(stock, server, alice.traces);
  expect(stock.rejected(story.id)).toEqual([]);

  expect(noticesAt(stock, alice), "notices to a stranger").toEqual([]);
  expect(await lethe.metric("lethe_notices", { state: "acknowledged" })).toBe(1);
  const { rooms } = JSON.parse(await lethe.must("rooms", "--json"));
  expect(rooms.find(({ room_id }) => room_id === story.id).unacknowledged_servers).toEqual([]);
});

test("the control: during the grace period no notice goes out, and the other homeserver gives her away", async () => {
  const { alice, story } = await sharedRoom(frank);
  await lethe.erase(alice.id);
  await joinThroughPeer(story);
  await carol.scrollBack(story.id);
  expect(new Set(tracesOn(stock, peer, alice.traces).map(({ needle }) => needle))).toEqual(new Set(alice.traces));
  expect(noticesAt(peer, alice)).toEqual([]);
});

test("a peer that was down gets its notice after both sides restart", async () => {
  const { alice } = await sharedRoom(frank);
  await peerLethe.stop();
  peer.tap.close();
  await lethe.must("erase", alice.id, "--now", "--yes");
  await noteOf(alice, `pending for ${peer.name}. No answer (ECONNREFUSED)`);
  await waitFor("the erasure to complete", async () => (await status(lethe, alice)).state === "complete");
  expect(await lethe.metric("lethe_notices", { state: "pending" })).toBe(1);

  await lethe.kill();
  await peerLethe.start();
  await peer.tap.open();
  await lethe.start();
  await noteOf(alice, `acknowledged by: ${peer.name}`);
  expect((await status(peerLethe, alice)).shielded).toBe(true);
  expect(lethe.logs() + peerLethe.logs()).not.toContain(alice.traces[0]);
});

test("a stock Synapse is recorded as not supporting notices, and is asked once", async () => {
  const { alice } = await sharedRoom(carol, 10);
  await lethe.must("erase", alice.id, "--now", "--yes");
  await noteOf(alice, `not supported by: ${stock.name}`);
  expect(noticesAt(stock, alice)).toHaveLength(1);
  expect(noticesAt(peer, alice), "notices to a server that was not in the room").toEqual([]);
});

test("a notice is taken only from the user's own server, on either path, and only so often", async () => {
  const send = (from, userId, uri = NOTICE) =>
    federationRequest(from, peer, "POST", uri, { body: { user_id: userId } });
  const impostor = { name: home.name, key: { ...stock.key, id: home.key.id } };
  expect((await send(stock, bob.id)).status).toBe(403);
  expect((await send(impostor, bob.id)).status).toBe(401);
  expect((await send(peer, frank.id)).status).toBe(403);
  expect((await send(stock, "carol")).json.errcode).toBe("M_INVALID_PARAM");
  expect((await send(stock, 7)).json.errcode).toBe("M_MISSING_PARAM");
  for (const user of [bob, frank]) expect((await peerLethe.run("status", user.id)).code).toBe(1);

  const users = Array.from({ length: 6 }, () => `@${unique("gone")}:${stock.name}`);
  const answers = [];
  for (const id of users) answers.push(await send(stock, id, "/_matrix/federation/v1/user/erase"));
  expect(answers.map((answer) => answer.status)).toEqual([200, 200, 200, 200, 200, 429]);
  expect(answers[5].json.retry_after_ms).toBeGreaterThan(0);
  expect((await send(stock, users[0])).status, "a repeat").toBe(200);
});

test("notices need no admin token, nor a room that Lethe has in memory", async () => {
  const { alice } = await sharedRoom(frank);
  await lethe.restart({ homeserver: { admin_token_path: undefined } });
  await lethe.must("erase", alice.id, "--now", "--yes");
  await noteOf(alice, `acknowledged by: ${peer.name}`);
});
