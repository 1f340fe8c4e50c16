import { expect, test } from "vitest";
import { eventIdOf } from "../../../src/matrix/hashes.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { server } from "../../support/generated-room.js";
import { path } from "../../support/http.js";
import { isSignedBy } from "../../support/signer.js";
import { ALICE, BOB, useStubWorld, WORDS } from "../../support/stub-world.js";

const world = useStubWorld();
const bodiesIn = (timeline) => [...timeline.values()].flatMap(({ content }) => content.body ?? []);
const gotRealIds = async (name, room) =>
  (await world.remote(name).backfill(room, [room.answer.id])).text.includes(ALICE);

test("in a room found after the cut-off, a backdated join makes no server acquainted", async () => {
  const room = world.home.room(10);
  room.member("@frank:third.test", "join");
  room.member(ALICE, "join");
  room.answer = room.say(ALICE, WORDS);
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  room.member("@mallory:late.test", "join");
  expect(room.heads[0].timestamp).toBeLessThan(world.proxy.erased.find(ALICE).cutOff);
  expect(await gotRealIds("late.test", room)).toBe(false);
  expect(await gotRealIds("third.test", room)).toBe(true);
});

test("a join that passed through Lethe before the cut-off makes its server acquainted, with no event after it", async () => {
  const room = world.visitedRoom();
  await world.stranger.join(room);
  await world.proxy.erase(ALICE);
  expect(await gotRealIds("stranger.test", room)).toBe(true);
  expect((await world.remote("stranger.test").backfill(room, [room.answer.id])).text).not.toContain(WORDS);
});

test("a server that left before the user came is a stranger when it returns", async () => {
  const room = world.home.room(10);
  for (const membership of ["join", "leave"]) room.member("@carol:stranger.test", membership);
  for (const membership of ["join", "leave"]) room.member(ALICE, membership);
  await world.proxy.erase(ALICE, room);
  await world.stranger.join(room);
  await world.stranger.scroll(room);
  expect(world.stranger.received.join()).not.toContain("alice");
});

test("a join that forks off the room's start gives no sight of what was said since", async () => {
  const room = world.visitedRoom(10, { visibility: "joined" });
  await world.proxy.erase(ALICE, room);
  const leave = room.heads[0];
  room.clock = Date.now();
  room.member("@carol:stranger.test", "join", { prevs: [[...room.events.values()][4]] });
  const first = await world.stranger.backfill(room, [leave.id], 1);
  const rest = await world.stranger.backfill(room, first.json.pdus[0].prev_events);
  expect(rest.json.pdus.length).toBeGreaterThan(5);
  expect(world.stranger.received.join()).not.toMatch(/alice|confidences|"before"|"after"/);
});

test("a server that has left gets nothing about a stand-in", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  const [standIn] = [...(await world.stranger.scroll(room))].find(([, { content }]) => content.body === "after");
  expect((await world.stranger.get(path`/event/${standIn}`)).status).toBe(200);
  room.member("@carol:stranger.test", "leave");
  expect((await world.stranger.get(path`/event/${standIn}`)).status).toBe(404);
});

test("a mention of an erased user who was never in the room is bridged", async () => {
  const room = world.home.room(10);
  room.say(BOB, `ask ${ALICE}`);
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  expect(bodiesIn(await world.stranger.scroll(room))).toEqual([
    expect.stringMatching(/^ask @[a-z2-7]{52}:home\.test$/),
  ]);
});

test("a stand-in loses a mention of somebody who is erased after it was minted, however often it is read", async () => {
  const dave = "@dave:home.test";
  const room = world.home.room(10);
  room.member(ALICE, "join");
  room.say(BOB, `ask ${dave}`);
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  const read = async () => bodiesIn(await world.stranger.scroll(room));
  expect([await read(), await read()]).toEqual([[`ask ${dave}`], [`ask ${dave}`]]);
  await world.proxy.erase(dave);
  expect([await read(), await read()]).toEqual([[], []]);
});

test("a message that would outgrow the size limit with a pseudonym in it is served bare", async () => {
  const room = world.visitedRoom();
  const long = room.say(BOB, `${ALICE} `.repeat(3000));
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  const timeline = [...(await world.stranger.scroll(room)).values()];
  expect(timeline.find(({ depth }) => depth === long.depth).content).toEqual({});
});

test("stand-ins keep their IDs across replicas, a redaction and a new signing key, and the store holds no words", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  world.stranger.via = await world.another({ sharing: true });
  const [first, second] = await Promise.all([
    world.stranger.scroll(room),
    world.remote("stranger.test").scroll(room, world.stranger.joinEvent),
  ]);
  expect([...second.keys()]).toEqual([...first.keys()]);

  room.answer.text = JSON.stringify(redact(JSON.parse(room.answer.text), room.version));
  const rotated = { ...server("rotated.test"), name: world.home.name };
  world.stranger.via = await world.another({ sharing: true, key: rotated.key });
  const third = await world.stranger.scroll(room);
  expect([...third.keys()]).toEqual([...first.keys()]);
  expect(bodiesIn(third)).toEqual(["before"]);
  const standIns = [...third].filter(([id]) => !room.events.has(id));
  expect(standIns.map(([, event]) => isSignedBy(redact(event, room.version), rotated))).toEqual(Array(5).fill(true));

  const rows = JSON.stringify(await world.proxy.db.selectFrom("stand_ins").selectAll().execute());
  expect(rows).toContain(standIns[0][0]);
  expect(rows).not.toMatch(/@|before|after|confidences/);
});

test("a long run is minted without recursion, and a page behind an untouched event reads none of it", async () => {
  const room = world.home.room(10, { signed: false });
  room.member(ALICE, "join");
  for (let i = 0; i < 12_000; i++) room.say(i % 2 ? ALICE : BOB, WORDS);
  const seam = room.heads[0];
  for (let i = 0; i < 150; i++) room.say(BOB, "later");
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  expect(
    (
      await world.stranger.backfill(
        room,
        room.heads.map(({ id }) => id),
        50,
      )
    ).json.pdus,
  ).toHaveLength(50);
  expect(world.home.ownRequests.length).toBeLessThan(20);
  const { json } = await world.stranger.backfill(room, [seam.id], 2);
  expect(json.pdus[0].prev_events).toEqual([eventIdOf(json.pdus[1], room.version)]);
  expect(world.home.ownRequests.length).toBeLessThan(150);
}, 120_000);

test("each seam gets a few events and the point that is really needed gets the rest", async () => {
  const room = world.home.room(10, { signed: false });
  const low = Array.from({ length: 150 }, () => room.say(BOB, "old")).at(-1);
  room.member(ALICE, "join");
  const seams = [0, 1].map(() => {
    for (let i = 0; i < 120; i++) room.say(BOB, "new");
    return room.say(ALICE, WORDS);
  });
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  const { json } = await world.stranger.backfill(
    room,
    [...seams, low].map(({ id }) => id),
  );
  expect(json.pdus.length).toBeLessThanOrEqual(100);
  expect(json.pdus.filter(({ content }) => content.body === "old").length).toBeGreaterThan(85);
  for (const seam of seams) expect(json.pdus.map(({ depth }) => depth)).toContain(seam.depth);
});

test("a pinned room turns a stranger away before the homeserver sees its join", async () => {
  const room = world.home.room(10, { founder: ALICE });
  room.member(BOB, "join");
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  const join = room.complete(
    room.template({
      sender: "@c:stranger.test",
      type: "m.room.member",
      stateKey: "@c:stranger.test",
      content: { membership: "join" },
    }),
  );
  const answer = await world.stranger.ask(
    "PUT",
    path`/_matrix/federation/v2/send_join/${room.id}/${eventIdOf(join, room.version)}`,
    join,
  );
  expect([answer.status, answer.json.errcode, world.proxy.counts.refusals]).toEqual([403, "M_FORBIDDEN", 1]);
  expect(world.home.requests.filter(({ target }) => target.includes("send_join"))).toEqual([]);
  await world.proxy.store.setPolicy(room.id, "redact");
  expect((await world.stranger.join(room)).text).toContain(ALICE);
  expect(world.proxy.exposures.map(({ reason }) => reason)).toEqual(["pinned_room"]);
});

test("a server let into a pinned room keeps the real history after the pin has gone", async () => {
  const room = world.visitedRoom();
  room.member(ALICE, "join");
  const proxy = await world.another({ pinned_rooms: "redact" });
  await proxy.erase(ALICE, room);
  world.stranger.via = proxy;
  await world.stranger.join(room);
  room.member(ALICE, "leave");
  await proxy.rooms.open(room.id, { fresh: true });
  expect([...(await world.stranger.scroll(room)).keys()].filter((id) => !room.events.has(id))).toEqual([]);
  expect(world.stranger.received.join()).not.toContain(WORDS);
});

test("a room of an unknown version is served only if no erased user was in it", async () => {
  const [clean, affected] = [world.home.room(11), world.visitedRoom(11)];
  for (const room of [clean, affected]) {
    const [create] = room.events.values();
    create.text = create.text.replace('"room_version":"11"', '"room_version":"org.example.99"');
    room.member("@carol:stranger.test", "join");
  }
  await world.proxy.erase(ALICE);
  expect((await world.stranger.backfill(clean, [clean.heads[0].id])).status).toBe(200);
  expect((await world.stranger.backfill(affected, [affected.heads[0].id], 1)).json.errcode).toBe(
    "M_UNSUPPORTED_ROOM_VERSION",
  );
});

test("a stand-in that has found its way into the real room's state is listed once", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE);
  const { json } = await world.stranger.join(room);
  const members = (events) => events.filter(({ state_key }) => /^@[a-z2-7]{52}:/.test(state_key));
  for (const event of [...members(json.auth_chain), ...members(json.state)]) room.receive(event, room.heads);
  const second = await world.remote("second.test").join(room);
  expect(members(second.json.state)).toHaveLength(1);
  expect(members(second.json.auth_chain)).toHaveLength(1);
});

test("a relation to something that is no event ID is never put to the homeserver", async () => {
  const room = world.visitedRoom();
  for (const event_id of ["$é", `$${"a".repeat(20_000)}`, "$\u0000"]) {
    room.say(BOB, "odd", { content: { "m.relates_to": { "m.in_reply_to": { event_id } } } });
  }
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  expect(bodiesIn(await world.stranger.scroll(room))).toEqual(["odd", "odd", "odd", "after", "before"]);
  expect(world.home.ownRequests.filter(({ target }) => /%C3|%00|a{300}/.test(target))).toEqual([]);
});

test("a leave with a false depth still ends a server's stay", async () => {
  const room = world.home.room(10);
  room.member("@carol:stranger.test", "join");
  room.member("@carol:stranger.test", "leave", { extra: { depth: 2 } });
  for (let i = 0; i < 8; i++) room.say(BOB, "filler");
  for (const membership of ["join", "leave"]) room.member(ALICE, membership);
  await world.proxy.erase(ALICE, room);
  expect((await world.stranger.join(room)).text).not.toContain("alice");
});

test("at the greatest depth, a server still gets what was sent while it was in the room", async () => {
  const room = world.visitedRoom();
  const extra = { depth: Number.MAX_SAFE_INTEGER };
  await world.proxy.erase(ALICE, room);
  room.clock = Date.now();
  const earlier = room.say(BOB, `before, ${ALICE}`, { extra });
  room.member("@carol:stranger.test", "join", { extra });
  const later = room.say(BOB, `after, ${ALICE}`, { extra });
  const contentOf = async ({ id }) => (await world.stranger.get(path`/event/${id}`)).json.pdus[0].content;
  expect(await contentOf(earlier)).toEqual({});
  expect((await contentOf(later)).body).toBe(`after, ${ALICE}`);
});

test("a ban of an erased user who was never in the room leaves a member's stand-ins as they were", async () => {
  const room = world.visitedRoom();
  for (const user of [ALICE, "@zed:home.test"]) await world.proxy.erase(user);
  await world.stranger.join(room);
  const before = [...(await world.stranger.scroll(room)).keys()];
  room.answer.text = JSON.stringify(redact(JSON.parse(room.answer.text), room.version));
  room.member("@zed:home.test", "ban", { sender: BOB });
  world.stranger.via = await world.another({ sharing: true });
  expect([...(await world.stranger.scroll(room)).keys()]).toEqual(before);
});

test("the stand-in for an invitation by e-mail cites no third-party invitation", async () => {
  const room = world.home.room(10, { joinRule: "invite" });
  const proof = room.add({ sender: BOB, type: "m.room.third_party_invite", stateKey: "token", content: {} });
  const content = { membership: "invite", third_party_invite: { signed: { mxid: ALICE, token: "token" } } };
  const invite = room.template({ sender: BOB, type: "m.room.member", stateKey: ALICE, content });
  room.receive(room.complete({ ...invite, auth_events: [...invite.auth_events, proof.id] }));
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  const standIn = (await world.stranger.join(room)).json.auth_chain.find(
    (event) => event.content.membership === "invite",
  );
  expect([standIn.content, standIn.auth_events]).toEqual([{ membership: "invite" }, invite.auth_events]);
});

test("a room's entry in a listing loses any field that names the user, and the listing is served", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE);
  const entry = (room_id) => ({ room_id, name: "Tea", room_type: ALICE, num_joined_members: 1 });
  world.answerWith(200, { chunk: [entry(room.id), entry("!unreadable:home.test")] });
  expect((await world.stranger.get("/publicRooms")).json.chunk).toEqual([
    { room_id: room.id, name: "Tea", num_joined_members: 1 },
    { room_id: "!unreadable:home.test", num_joined_members: 1 },
  ]);
});

test("a server that reads a pinned room from outside gets no real ID, and is still refused when it joins", async () => {
  const room = world.visitedRoom();
  room.member(ALICE, "join");
  await world.proxy.erase(ALICE, room);
  // Dendrite gives a world-readable room's events to any server.
  world.answerWith(200, { pdus: [JSON.parse(room.secret.text)] });
  expect((await world.stranger.get(path`/event/${room.secret.id}`)).status).toBe(403);
  expect((await world.stranger.backfill(room, [room.secret.id])).status).toBe(403);
  world.home.intercept = undefined;
  expect((await world.stranger.join(room)).status).toBe(403);
  expect(world.stranger.received.join()).not.toMatch(/alice|confidences/);
});

test("a stranger's own event that cites a hidden one in auth_events does not expose it", async () => {
  const room = world.visitedRoom();
  const [leave] = room.heads;
  await world.proxy.erase(ALICE, room);
  await world.stranger.join(room);
  const template = room.template({ sender: "@carol:stranger.test", type: "m.room.topic", stateKey: "", content: {} });
  const own = room.receive(room.complete({ ...template, auth_events: [...template.auth_events, leave.id] }));
  expect((await world.stranger.get(path`/event_auth/${room.id}/${own.id}`)).status).toBe(200);
  expect(world.stranger.received.join()).not.toContain("alice");
});

test("a server ACL that names the user keeps its lists", async () => {
  const room = world.visitedRoom();
  room.set(BOB, "m.room.server_acl", { allow: ["*"], deny: [ALICE] });
  await world.proxy.erase(ALICE);
  const { state } = (await world.stranger.join(room)).json;
  expect(state.find(({ type }) => type === "m.room.server_acl").content).toEqual({
    allow: ["*"],
    deny: [expect.stringMatching(/^@[a-z2-7]{52}:/)],
  });
});

test("an event type that holds the user's ID before a timestamp gets the pseudonym", async () => {
  const room = world.home.room(10);
  room.member(ALICE, "join");
  room.set(ALICE, `org.matrix.msc3489.beacon_info.${ALICE}.1648804528557`, { live: true }, { stateKey: ALICE });
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE, room);
  const { json } = await world.stranger.join(room);
  await world.stranger.scroll(room);
  expect(world.stranger.received.join()).not.toContain("alice");
  const { type, sender } = json.state.find((event) => event.type.includes("beacon_info"));
  expect(type).toBe(`org.matrix.msc3489.beacon_info.${sender}.1648804528557`);
});
