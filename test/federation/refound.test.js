import { afterAll, beforeAll, expect, test } from "vitest";
import { startFaultyLink } from "../support/faulty-link.js";
import { path } from "../support/http.js";
import { subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToChat, found } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { askAdminApi, useWorld } from "../support/world.js";

const RULES = {
  room_list_publication_rules: [{ action: "allow" }],
};
const world = useWorld({
  start: { home: () => startSynapse(RULES), third: startSynapse },
  config: { room_details: "keep" },
});
let link;

beforeAll(async () => {
  link = await startFaultyLink(world.home.url);
  await world.lethe.restart({ homeserver: { url: link.url } });
});
afterAll(() => link?.close());

const json = async (...args) => JSON.parse(await world.lethe.must(...args, "--json"));
const refound = (room, options) => askAdminApi(world.lethe, "rooms/refound", { room_id: room, ...options });
const aliasOf = (name) => `#${name}:${world.home.name}`;
const targetOf = async (alias) => (await world.bob.call("GET", path`/directory/room/${alias}`)).room_id;

async function stateOf(roomId) {
  const { state } = await world.home.admin.call("GET", path`/_synapse/admin/v1/rooms/${roomId}/state`);
  return (type, key = "") => state.find((event) => event.type === type && event.state_key === key)?.content;
}

/** Every room on the homeserver that claims to succeed this one. */
function successorsOf(roomId) {
  const sql = `SELECT room_id FROM events JOIN event_json USING (event_id, room_id)
    WHERE type = 'm.room.create' AND json ->> '$.content.predecessor.room_id' = ?`;
  return world.home.query(sql, roomId).map((row) => row.room_id);
}

/** The homeserver's own erasure, after which she has left every room. */
async function eraseForGood(user) {
  await world.erase(user);
  await world.home.deactivate(user);
}

/** Returns a function that gives the events which local users have sent since, and the audit log does not have. */
function watchAudit() {
  const { home, lethe } = world;
  const [{ last }] = home.query("SELECT max(stream_ordering) AS last FROM events");
  return async () => {
    const log = await lethe.must("audit", "export");
    const sql = "SELECT event_id, type FROM events WHERE stream_ordering > ? AND sender LIKE ?";
    const sent = home.query(sql, last, `%:${home.name}`);
    expect(sent).not.toEqual([]);
    return sent.filter((event) => !log.includes(event.event_id));
  };
}

test("a room whose only admin is gone is replaced, and a new server joins it by the old alias", async () => {
  const { home, stranger, lethe, bob, dave, carol, frank } = world;
  const alice = await subject(home);
  const [spammer, guest] = [await home.register(unique("spam")), await home.register(unique("guest"))];
  const name = unique("garden");
  const topic = `Run by ${alice.displayName} (${alice.id}) since May`;
  const room = await alice.createRoom(10, { name: "The garden", topic, room_alias_name: name, visibility: "public" });
  for (const user of [bob, dave]) await user.join(room);
  await frank.join(room, home);
  await alice.setPower(room, dave, 50);
  await alice.ban(room, spammer, alice.words);
  await alice.invite(room, guest);
  await alice.setState(room, "m.room.retention", { max_lifetime: 8e10, note: alice.words });
  await alice.setState(room, "org.example.motto", { text: alice.words });
  await dave.setState(
    room,
    "im.vector.modular.widgets",
    { url: "https://pad.example", creatorUserId: alice.id },
    "pad",
  );
  await eraseForGood(alice);
  await expect(carol.join(aliasOf(name))).rejects.toMatchObject({ status: 403 });
  await world.expectControlToLeak({ id: room }, [alice.traces[0]], { scroll: false });

  const before = home.eventIds(room);
  const plan = await json("refound", aliasOf(name), "--dry-run");
  expect([successorsOf(room), home.eventIds(room)], "a dry run changes nothing").toEqual([[], before]);
  const unlogged = watchAudit();
  const result = await json("refound", aliasOf(name));
  const { successor } = result;
  expect(result).toEqual({ ...plan, successor });
  expect(result).toMatchObject({
    room_id: room,
    founder: home.admin.id,
    moved: 2,
    to_accept: 3,
    left_out: ["org.example.motto"],
    announcement: { by: "message", sender: dave.id },
    warnings: [],
  });
  expect(await unlogged()).toEqual([]);

  const content = await stateOf(successor);
  const memberships = [bob, dave, spammer, guest, frank].map((user) => content("m.room.member", user.id).membership);
  expect(memberships).toEqual(["join", "join", "ban", "invite", "invite"]);
  expect(content("m.room.power_levels").users).toEqual({ [home.admin.id]: 100, [dave.id]: 50 });
  expect(content("m.room.name")).toEqual({ name: "The garden" });
  expect(content("m.room.topic").topic).toMatch(/^Run by .* since May$/);
  expect(content("m.room.retention")).toEqual({ max_lifetime: 8e10 });
  expect(content("im.vector.modular.widgets", "pad").url).toBe("https://pad.example");
  expect(content("m.room.canonical_alias").alias).toBe(aliasOf(name));
  expect((await bob.call("GET", path`/directory/list/room/${successor}`)).visibility).toBe("public");
  expect((await bob.page(room, undefined, 1)).chunk[0].content.body).toContain(successor);
  expect(found(JSON.stringify(home.events(successor)), alice.traces)).toEqual([]);

  for (const again of [room, aliasOf(name)]) {
    expect(await lethe.must("refound", again)).toContain(`was already replaced by ${successor}`);
  }
  expect([successorsOf(room), successorsOf(successor)]).toEqual([[successor], []]);
  expect((await json("rooms", room)).rooms).toMatchObject([{ kind: "replaced" }]);

  expect((await carol.join(aliasOf(name))).room_id).toBe(successor);
  await stranger.fullyJoined(successor);
  await carol.scrollBack(successor);
  await expectToChat(successor, carol, bob);
  expectNoTrace(stranger, home, alice.traces);
  expectNothingRejected(stranger, successor);
});

/** A space of Alice's with a room of hers and a room of Bob's, both for its members only. */
async function community(alice) {
  const { home, bob, dave } = world;
  const via = [home.name];
  const space = await alice.createRoom(10, { name: "Club", creation_content: { type: "m.space" } });
  const rules = { join_rule: "restricted", allow: [{ type: "m.room_membership", room_id: space }] };
  const initial_state = [
    { type: "m.room.join_rules", content: rules },
    { type: "m.space.parent", state_key: space, content: { via, canonical: true } },
  ];
  const hers = await alice.createRoom(12, { name: "Hers", initial_state });
  const his = await bob.createRoom(10, { name: "His", initial_state });
  for (const child of [hers, his]) await alice.setState(space, "m.space.child", { via, suggested: true }, child);
  for (const user of [bob, dave]) await user.join(space);
  await bob.join(hers);
  return { space, hers, his };
}

async function expectLinked({ space, hers, his }, results) {
  const { home, dave } = world;
  const next = (roomId) => results.find((result) => result.room_id === roomId).successor;
  const inSpace = await stateOf(next(space));
  expect(inSpace("m.space.child", hers) ?? {}).toEqual({});
  for (const child of [next(hers), his]) {
    expect(inSpace("m.space.child", child)).toEqual({ via: [home.name], suggested: true });
    const content = await stateOf(child);
    expect(content("m.space.parent", next(space))).toEqual({ via: [home.name], canonical: true });
    expect(content("m.space.parent", space) ?? {}).toEqual({});
    expect(content("m.room.join_rules").allow).toEqual([{ type: "m.room_membership", room_id: next(space) }]);
    await dave.join(child);
  }
  expect(results.flatMap((result) => [...result.stale_rooms, ...result.warnings])).toEqual([]);
}

test("spaces and their rooms are linked again in either order, and --all takes only what needs a successor", async () => {
  const { home, bob, lethe } = world;
  const alice = await subject(home);
  const [first, second] = [await community(alice), await community(alice)];
  const direct = await alice.createRoom(10, { preset: "trusted_private_chat", is_direct: true, invite: [bob.id] });
  await bob.join(direct);
  const moderated = await bob.createRoom(10, { name: "Moderated" });
  await alice.join(moderated);
  await bob.setPower(moderated, alice, 50);
  await eraseForGood(alice);

  const unlogged = watchAudit();
  const plan = await lethe.must("refound", "--all", "--dry-run");
  expect(plan).toContain(`"Club" ${second.space} would be replaced by a new room`);
  const named = await json("refound", first.hers, first.space);
  const all = await json("refound", "--all");
  expect(await unlogged()).toEqual([]);
  expect(all.rooms.map((result) => result.room_id)).toEqual([second.space, second.hers]);
  expect(Object.fromEntries(all.skipped.map((room) => [room.room_id, room.reason]))).toEqual({
    [direct]: "direct_chat",
    [moderated]: "can_be_unpinned",
  });
  await expectLinked(first, named.rooms);
  await expectLinked(second, all.rooms);
  expect(await lethe.must("refound", "--all")).toContain("No room needs a successor");
});

test("the erased user's name is not used to close a room that a stranger has joined", async () => {
  const { home, stranger, lethe, bob, carol } = world;
  const alice = await subject(home);
  const room = await alice.createRoom(12);
  await bob.join(room);
  await world.erase(alice);
  await lethe.must("rooms", room, "--policy", "redact");
  await carol.join(room, home);
  await stranger.fullyJoined(room);

  const before = new Set(home.eventIds(room));
  expect((await refound(room)).json.announcement).toEqual({ by: "message", sender: bob.id });
  const sent = home.events(room).filter((event) => !before.has(event.event_id));
  expect(sent.map((event) => event.sender)).toEqual([bob.id]);
  expect(found(JSON.stringify(sent), alice.traces)).toEqual([]);
});

test("a failure leaves no room behind, and an alias that may not be made again stays where it is", async () => {
  const { home, bob, dave } = world;
  const alice = await subject(home);
  const name = unique("kept");
  const room = await alice.createRoom(11, { room_alias_name: name });
  await bob.join(room);
  await alice.ban(room, dave);
  await eraseForGood(alice);
  const failure = (status, errcode) => ({ status, json: { errcode } });

  link.refuse = ({ target }) => target.includes("/v1/send/") && failure(500, "M_UNKNOWN");
  expect((await refound(room)).status).toBe(502);
  link.refuse = () => undefined;
  link.lose = ({ target }) => target.endsWith("/createRoom");
  expect((await refound(room)).status).toBe(502);
  link.lose = () => false;
  expect(successorsOf(room)).toEqual([]);

  link.refuse = ({ method, target }) => method === "PUT" && target.includes(name) && failure(403, "M_UNKNOWN");
  const { json: result } = await refound(room);
  link.refuse = () => undefined;
  expect(result).toMatchObject({ aliases: [], warnings: [expect.stringContaining(aliasOf(name))] });
  expect([successorsOf(room), await targetOf(aliasOf(name))]).toEqual([[result.successor], room]);
});

test("a kill after each kind of change is resumed, with one successor and nothing lost", async () => {
  const { home, lethe, bob, dave, frank } = world;
  const alice = await subject(home);
  const name = unique("hall");
  const options = { preset: "private_chat", name: "Hall", room_alias_name: name, invite: [bob.id, dave.id, frank.id] };
  const room = await alice.createRoom(10, options);
  for (const user of [bob, dave]) await user.join(room);
  await alice.setPower(room, dave, 50);
  await home.admin.call("PUT", path`/directory/list/room/${room}`, { visibility: "public" });
  const space = await bob.createRoom(10, { creation_content: { type: "m.space" } });
  await bob.setState(space, "m.space.child", { via: [home.name] }, room);
  await eraseForGood(alice);
  const unlogged = watchAudit();

  const killedAt = new Set();
  link.lose = async ({ method, target, text }) => {
    const [event] = (target.includes("/v1/send/") && JSON.parse(text).pdus) || [];
    const what = event ? event.type : `${method} ${target.replace(/(!|%21)[^/]*/, "")}`;
    const change = `${what} ${[target, event?.room_id].some((each) => each?.includes(room.slice(1, 15)))}`;
    // The first request for the alias only tries it out, so the one that matters is the one after its deletion.
    const kind = `${change} ${target.includes(name) && [...killedAt].some((each) => /^DELETE.*directory/.test(each))}`;
    if (method === "GET" || target.includes("/_matrix/key/") || killedAt.has(kind)) return false;
    killedAt.add(kind);
    await lethe.kill();
    return true;
  };
  let answer;
  while (!answer) {
    answer = await refound(aliasOf(name)).catch(() => undefined);
    if (!answer) await lethe.kill().then(() => lethe.start());
  }
  link.lose = () => false;

  expect(answer.status, answer.text).toBe(200);
  expect(killedAt.size, [...killedAt].join("\n")).toBeGreaterThanOrEqual(12);
  const { successor } = answer.json;
  expect([successorsOf(room), successorsOf(successor)]).toEqual([[successor], []]);
  const content = await stateOf(successor);
  expect([bob, dave, frank].map((user) => content("m.room.member", user.id).membership)).toEqual([
    "join",
    "join",
    "invite",
  ]);
  expect([content("m.room.name").name, content("m.room.canonical_alias").alias]).toEqual(["Hall", aliasOf(name)]);
  expect(await targetOf(aliasOf(name))).toBe(successor);
  expect((await bob.call("GET", path`/directory/list/room/${successor}`)).visibility).toBe("public");
  expect((await stateOf(space))("m.space.child", successor)).toEqual({ via: [home.name] });
  expect(home.events(room).filter((event) => event.type === "m.room.message")).toHaveLength(1);
  expect(await unlogged()).toEqual([]);
});

test("dozens of members are moved under Synapse's default rate limits", async () => {
  const { home, third, bob } = world;
  const alice = await subject(home);
  const room = await alice.createRoom(12, { preset: "private_chat", invite: [bob.id] });
  await bob.join(room);
  await alice.setPower(room, bob, 100);
  const members = [];
  for (const server of [...Array(29).fill(home), ...Array(11).fill(third)]) {
    const user = await server.register(unique("member"));
    await bob.invite(room, user);
    if (server === home) await user.join(room);
    members.push(user);
  }
  await eraseForGood(alice);
  const limits = Object.keys(home.config).filter((key) => key.startsWith("rc_"));
  await home.restart(Object.fromEntries(limits.map((key) => [key, undefined])));

  const result = await json("refound", room);
  expect(result).toMatchObject({ founder: bob.id, moved: 29, to_accept: 11, warnings: [] });
  const remote = members.at(-1);
  await waitFor("an invited member to be let in", () => remote.join(result.successor, home), { interval: 1000 });
  await expectToChat(result.successor, members[0], remote);
  expectNothingRejected(third, result.successor);
});
