import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { eventIdOf } from "../../src/matrix/hashes.ts";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { hashAndSignEvent, signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { startDendrite } from "../support/dendrite.js";
import { path } from "../support/http.js";
import { expectSameStanding, randomHistory, standingOf, taintLeft } from "../support/room-histories.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToChat } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { askAdminApi, useWorld } from "../support/world.js";

const MEMBER = "m.room.member";
const LEVELS = "m.room.power_levels";
const JOIN_RULES = "m.room.join_rules";
const PRIVATE = { preset: "private_chat" };

const world = useWorld({
  start: { third: startSynapse, dendrite: startDendrite },
  config: { outbound: { allow_networks: ["127.0.0.1"], verify_certificates: false }, notices: { send: false } },
});
/** On the Dendrite. */
let grace;
/** Servers whose transactions with the homeserver fail, both ways. */
const cutOff = new Set();

beforeAll(async () => {
  const { home, third, dendrite, stranger } = world;
  grace = await dendrite.register("grace");
  const down = { status: 502, json: {} };
  const isPush = ({ target }) => target.includes("/v1/send/");
  home.tap.intercept((exchange) => cutOff.has(exchange.origin) && isPush(exchange) && down);
  third.tap.intercept((exchange) => cutOff.has(third.name) && isPush(exchange) && down);
  const refusal = { status: 403, json: { errcode: "M_FORBIDDEN", error: "Ask the room's own server" } };
  const isHistory = ({ target }) => /\/v1\/(backfill|event|state|get_missing_events)/.test(target);
  const isLate = ({ origin }) => origin === stranger.name || origin === world.witness.name;
  dendrite.tap.intercept((exchange) => isLate(exchange) && isHistory(exchange) && refusal);
});
afterAll(() => world.dendrite?.close());

async function unpin(roomId, options) {
  const { status, json, text } = await askAdminApi(world.lethe, "rooms/unpin", { room_id: roomId, ...options });
  expect(status, text).toBe(200);
  return json;
}

/** The homeserver's current state, with each event's `auth` and `text`. */
function stateOf(roomId, server = world.home) {
  const events = new Map(server.events(roomId).map((json) => [json.event_id, json]));
  for (const json of events.values()) {
    const text = JSON.stringify({ ...json, unsigned: undefined });
    const cited = json.auth_events.map((citation) => events.get([citation].flat()[0]));
    Object.assign(json, { text, stateKey: json.state_key, auth: cited.filter(Boolean) });
  }
  const current = server.query("SELECT event_id FROM current_state_events WHERE room_id = ?", roomId);
  return current.map(({ event_id: id }) => events.get(id));
}

const taintIn = (roomId, erased) =>
  taintLeft(stateOf(roomId), erased).map(({ type, stateKey }) => `${type} ${stateKey}`);

/** The homeserver soft-fails the events that were set aside, and nothing else. */
function expectAllAccepted(roomId, ...results) {
  const vouchers = results.flatMap(({ events }) => events.filter(({ step }) => step === "voucher"));
  expect(world.home.rejected(roomId)).toHaveLength(vouchers.length);
  expect(world.home.query("SELECT 1 FROM events WHERE room_id = ? AND rejection_reason NOT NULL", roomId)).toEqual([]);
}

async function expectSameState(roomId, users) {
  const idsFor = async (user) => (await user.state(roomId)).map((event) => event.event_id).sort();
  for (const user of users) {
    await expect.poll(() => idsFor(user), { timeout: 30_000 }).toEqual(await idsFor(world.bob));
    expectNothingRejected(user.server, roomId);
  }
}

async function expectToAgree(roomId, ...users) {
  await expectToChat(roomId, world.bob, ...users);
  await expectSameState(roomId, users);
}

/** Hands the homeserver events that no client would make: each follows the one before, and the first follows `after`. */
async function inject(roomId, version, after, drafts) {
  const { home } = world;
  const key = signingKeyFromSeed(home.key.id, home.key.seed);
  let last = { id: after.event_id, depth: after.depth };
  const pdus = drafts.map((draft) => {
    const place = { room_id: roomId, origin_server_ts: Date.now(), prev_events: [last.id], depth: last.depth + 1 };
    const pdu = hashAndSignEvent({ ...place, ...draft }, roomVersion(String(version)), home.name, key);
    last = { id: eventIdOf(pdu, roomVersion(String(version))), depth: pdu.depth };
    return pdu;
  });
  const body = { origin: home.name, origin_server_ts: Date.now(), pdus };
  await federationRequest(home, home, "PUT", `/_matrix/federation/v1/send/${randomUUID()}`, { body, via: home.url });
  await waitFor("the homeserver to take the events in", () => home.eventIds(roomId).includes(last.id));
}

const citing = (state, version, ...slots) =>
  state
    .filter(
      ({ type, stateKey }) =>
        [LEVELS, ...slots].includes(stateKey || type) || (type === "m.room.create" && version < 12),
    )
    .map((event) => event.event_id);

async function admit(story, user, inviter = story.host) {
  await story.step(inviter.invite(story.id, user));
  await story.join(user);
}

/** Alice moderates. She lets Dave in, who becomes an admin and acts as one. `early` are in the room before all that. */
async function moderatedRoom(version, options, early) {
  const { bob, dave, home } = world;
  const [alice, spammer] = [await subject(home), await home.register(unique("spammer"))];
  const story = await Story.open(bob, version, options);
  for (const user of [...early, alice]) await admit(story, user);
  await story.converse(alice, 1);
  await story.step(bob.setPower(story.id, alice, 50));
  await admit(story, dave, alice);
  await story.step(bob.setPower(story.id, dave, 100));
  await story.step(dave.setPower(story.id, spammer, 1));
  await story.step(alice.ban(story.id, spammer, alice.words));
  await story.step(dave.setState(story.id, "m.room.topic", { topic: "Lunch" }));
  await story.converse(alice, 3, [bob, dave]);
  return { story, alice };
}

describe("a moderator's room opens in place", () => {
  const restricted = (space) => ({
    ...PRIVATE,
    initial_state: [
      {
        type: JOIN_RULES,
        content: { join_rule: "restricted", allow: [{ type: "m.room_membership", room_id: space }] },
      },
    ],
  });

  test.each([
    ["private", 10],
    ["public", 6],
    ["restricted", 12],
  ])("%s, version %i: the servers in it agree, and a stranger reads it and holds no trace", async (kind, version) => {
    const { bob, carol, frank } = world;
    const options = { private: PRIVATE, public: {}, restricted: restricted(await bob.createRoom()) }[kind];
    // This Dendrite knows no room version 12.
    const early = version < 12 ? [frank, grace] : [frank];
    const { story, alice } = await moderatedRoom(version, options, early);
    await world.erase(alice);
    if (kind === "public") await expect(carol.join(story.id, world.home)).rejects.toMatchObject({ status: 403 });
    const before = standingOf(stateOf(story.id), [alice.id]);

    const result = await unpin(story.id);
    expect(result).toMatchObject({ outcome: "opened", warnings: [] });
    expect(taintIn(story.id, [alice.id])).toEqual([]);
    expectSameStanding(before, standingOf(stateOf(story.id), [alice.id]), result);
    expectAllAccepted(story.id, result);
    await story.chatter(2);
    await expectSameState(story.id, early);

    if (kind !== "public") await bob.invite(story.id, carol);
    await world.strangerJoins(story);
    await world.expectShielded(story, [alice]);
    await world.expectControlToLeak(story, [alice.id], { invite: kind !== "public", scroll: false });
  });

  test.each([10, 12])(
    "version %i: it stays open when a server that was cut off comes back with events",
    async (version) => {
      const { frank, third } = world;
      const early = version < 12 ? [frank, grace] : [frank];
      const { story, alice } = await moderatedRoom(version, PRIVATE, early);
      cutOff.add(third.name);
      await frank.say(story.id, "while cut off");
      await world.erase(alice);
      expect((await unpin(story.id)).outcome).toBe("opened");
      const opened = standingOf(stateOf(story.id), [alice.id]);
      await frank.say(story.id, "still cut off");
      cutOff.clear();
      const back = await frank.say(story.id, "back");
      await waitFor("the fork to reach the homeserver", () => world.home.eventIds(story.id).includes(back));

      expect(taintIn(story.id, [alice.id])).toEqual([]);
      await expectToAgree(story.id, ...early);
      expect(standingOf(stateOf(story.id), [alice.id])).toEqual(opened);
      expect(await unpin(story.id)).toMatchObject({ outcome: "already_open", events: [] });
    },
  );
});

test("after the founder has left, the last admin hands on, and a second erasure opens the room again", async () => {
  const { bob, carol, dave, frank, home } = world;
  const [founder, alice, eve] = [
    await home.register(unique("founder")),
    await subject(home),
    await subject(home, "eve"),
  ];
  const story = await Story.open(founder, 10, PRIVATE);
  for (const user of [frank, grace, alice]) await admit(story, user);
  await story.step(founder.setPower(story.id, alice, 100));
  for (const user of [bob, eve]) await admit(story, user, alice);
  await story.step(founder.leave(story.id));
  story.host = bob;
  await story.converse(alice, 2);
  await home.deactivate(alice);
  await world.erase(alice);

  const first = await unpin(story.id);
  expect(first.events).toContainEqual(expect.objectContaining({ step: "hand_on", heir: bob.id }));
  expect(taintIn(story.id, [alice.id])).toEqual([]);
  expectAllAccepted(story.id, first);
  await story.chatter(2);
  await bob.invite(story.id, carol);
  await world.strangerJoins(story);
  await world.expectShielded(story, [alice]);

  await bob.setPower(story.id, eve, 50);
  await eve.invite(story.id, dave);
  await dave.join(story.id);
  await world.erase(eve);
  const second = await unpin(story.id);
  expect(second.outcome).toBe("opened");
  expect(taintIn(story.id, [alice.id, eve.id])).toEqual([]);
  expectAllAccepted(story.id, first, second);
  await expectToAgree(story.id, frank, grace);
  await expectToChat(story.id, dave, carol);
  expectNothingRejected(world.stranger, story.id);
  expectNoTrace(world.stranger, home, alice.traces);
});

describe("random histories, with a fork from before the re-root", () => {
  // Between them: versions 7, 9 and 12, most steps, and a fork that closes the room again.
  const SEEDS = [6, 11, 16];

  async function play(roomId, { sender, type, stateKey, content }, clients, allow) {
    const { join_authorised_via_users_server: authoriser, membership } = content;
    const client = clients.get(sender);
    if (type === JOIN_RULES) return client.setState(roomId, type, { ...content, allow });
    if (authoriser) await client.join(roomId);
    if (membership === "knock") return client.call("POST", path`/knock/${roomId}`, {});
    return client.setState(roomId, type, { ...content, join_authorised_via_users_server: undefined }, stateKey);
  }

  test.each(SEEDS)("seed %i", async (seed) => {
    const { home } = world;
    const people = await Promise.all(
      ["bob", "ann", "cat", "dan", "eve", "fay", "gus"].map((name) => home.register(unique(name))),
    );
    const clients = new Map(people.map((client) => [client.id, client]));
    const erased = [...clients.keys()].slice(1, 2 + (seed % 2));
    const { version, joinRule, moves, firstLevels } = randomHistory(seed, [...clients.keys()]);
    const space = await people[0].createRoom();
    if (JSON.stringify([joinRule, moves]).includes("restricted"))
      for (const each of people.slice(1)) await each.join(space);
    const allow = [{ type: "m.room_membership", room_id: space }];
    const roomId = await people[0].createRoom(version, {
      ...PRIVATE,
      power_level_content_override: firstLevels,
      initial_state: [{ type: JOIN_RULES, content: { join_rule: joinRule, allow } }],
    });
    for (const move of moves) await play(roomId, move, clients, allow);
    if (seed % 4 < 2) for (const user of erased) await home.deactivate(clients.get(user));
    await askAdminApi(world.lethe, "erase", { user_ids: erased });
    const [state, head] = [stateOf(roomId), home.events(roomId).at(-1)];

    const result = await unpin(roomId);
    expect(result).toMatchObject({ outcome: "opened", warnings: [] });
    expect(taintIn(roomId, erased)).toEqual([]);
    const opened = standingOf(stateOf(roomId), erased);
    expectSameStanding(standingOf(state, erased), opened, result);
    expectAllAccepted(roomId, result);

    const sender = Object.keys(opened.memberships).find((user) => opened.memberships[user] === "join");
    const message = { sender, type: "m.room.message", content: { body: "concurrent" } };
    await inject(roomId, version, head, [{ ...message, auth_events: citing(state, version, sender) }]);
    const again = await unpin(roomId);
    expect(again.closed).toBeNull();
    expect(taintIn(roomId, erased)).toEqual([]);
    expect(standingOf(stateOf(roomId), erased)).toEqual(opened);
  });
});

test("a run that is killed twice, while members leave and change names, loses nothing", async () => {
  const { bob, dave, home, lethe } = world;
  const [alice, leaver] = [await subject(home), await home.register(unique("leaver"))];
  const roomId = await bob.createRoom(11);
  await alice.join(roomId);
  await bob.setPower(roomId, alice, 100);
  for (const user of [dave, leaver]) await user.join(roomId);
  for (let batch = 0; batch < 3; batch++) {
    const cited = citing(stateOf(roomId), 11, JOIN_RULES);
    const joins = Array.from({ length: 40 }, () => `@${unique("member")}:${home.name}`).map((sender) => {
      return {
        sender,
        state_key: sender,
        type: MEMBER,
        content: { membership: "join", displayname: "M" },
        auth_events: cited,
      };
    });
    await inject(roomId, 11, home.events(roomId).at(-1), joins);
  }
  await world.erase(alice);
  const wanted = standingOf(stateOf(roomId), [alice.id]);
  const size = () => home.query("SELECT count(*) AS size FROM events WHERE room_id = ?", roomId)[0].size;
  const grown = (from) => waitFor("the re-root to go on", () => size() > from, { interval: 10 });

  const start = size();
  const first = unpin(roomId).catch(() => "killed");
  await grown(start);
  await lethe.kill();
  expect(await first).toBe("killed");
  await lethe.start();
  await grown(start + 49);
  const second = unpin(roomId).catch(() => "killed");
  await grown(size());
  await lethe.kill();
  await second;
  await lethe.start();
  const last = unpin(roomId);
  await leaver.leave(roomId);
  await dave.setState(roomId, MEMBER, { membership: "join", displayname: "David" }, dave.id);

  expect((await last).closed).toBeNull();
  expect(taintIn(roomId, [alice.id])).toEqual([]);
  wanted.memberships[leaver.id] = "leave";
  delete wanted.profiles[leaver.id];
  wanted.profiles[dave.id] = "David";
  expectSameStanding(wanted, standingOf(stateOf(roomId), [alice.id]), await last);
  const receipt = JSON.parse(await lethe.must("receipt", alice.id));
  const byClients = 2;
  const logged = new Set(receipt.events_sent.map(({ event_id: id }) => id));
  expect(home.eventIds(roomId).filter((id) => logged.has(id))).toHaveLength(size() - start - byClients);
});

test("the command explains, asks, and with --reinvite cures members and invitations of other servers", async () => {
  const { bob, frank, home, lethe, third } = world;
  const [alice, heidi] = [await subject(home), await third.register(unique("heidi"))];
  const name = unique("lunch");
  const alias = `#${name}:${home.name}`;
  const story = await Story.open(bob, 10, { ...PRIVATE, room_alias_name: name });
  await admit(story, alice);
  for (const user of [frank, grace]) await admit(story, user, alice);
  await story.step(alice.invite(story.id, heidi));
  await world.erase(alice);
  const events = home.eventIds(story.id);

  const refused = await lethe.run("unpin", alias, "--yes");
  expect(refused).toMatchObject({ code: 1, stdout: expect.stringContaining(`lethe unpin '${story.id}' --reinvite`) });
  const dryRun = await lethe.must("unpin", alias, "--reinvite", "--dry-run");
  expect(dryRun).toMatch(new RegExp(`${bob.id} +removes ${frank.id}`));
  const unasked = await lethe.run("unpin", alias, "--reinvite");
  expect(unasked).toMatchObject({ code: 1, stderr: expect.stringContaining("No room was changed") });
  expect(home.eventIds(story.id)).toEqual(events);

  const { rooms } = JSON.parse(await lethe.must("unpin", alias, "--reinvite", "--yes", "--json"));
  expect(rooms).toMatchObject([{ room_id: story.id, outcome: "opened", warnings: [] }]);
  for (const user of [frank, grace, heidi]) {
    const isInvited = async () => (await user.call("GET", `/sync?timeout=${Date.now() % 97}`)).rooms.invite[story.id];
    await waitFor(`${user.id} to be invited`, isInvited, { timeout: 20_000 });
  }
  for (const user of [frank, grace, heidi]) await user.join(story.id, home);
  await third.fullyJoined(story.id);
  await expectToAgree(story.id, frank, grace);
  expect(taintIn(story.id, [alice.id])).toEqual([]);
  expect((await askAdminApi(lethe, "rooms/unpin", { room_id: alias })).json.outcome).toBe("already_open");
});

test("a pending invitation of a Dendrite's user is renewed with that server's signature", async () => {
  const { bob, dendrite, home } = world;
  const [alice, ivan] = [await subject(home), await dendrite.register(unique("ivan"))];
  const story = await Story.open(bob, 10, PRIVATE);
  for (const user of [grace, alice]) await admit(story, user);
  await story.step(alice.invite(story.id, ivan));
  await world.erase(alice);
  expect((await unpin(story.id)).events.map(({ step }) => step)).toEqual(["leave", "invitation"]);
  await expectToAgree(story.id, grace);
  await ivan.join(story.id, home);
  await expectToChat(story.id, bob, ivan);
  expect(taintIn(story.id, [alice.id])).toEqual([]);
});
