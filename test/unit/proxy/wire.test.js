import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { contentHash, eventIdOf } from "../../../src/matrix/hashes.ts";
import { ExactNumber, parseJson } from "../../../src/matrix/json.ts";
import { classify } from "../../../src/proxy/classify.ts";
import { path, request } from "../../support/http.js";
import { V1 } from "../../support/remote-server.js";
import { ALICE, BOB, useStubWorld, WORDS } from "../../support/stub-world.js";

const world = useStubWorld();

async function joinedRoom(version, options) {
  const room = world.visitedRoom(version, options);
  await world.proxy.erase(options?.user ?? ALICE, room);
  await world.stranger.join(room);
  return room;
}

function expectFiltered({ status, text }) {
  expect(status).toBe(200);
  expect(text).toContain('"after"');
  expect(text).not.toMatch(/alice|confidences/);
}

test("a target reaches the homeserver byte for byte however it is spelt, and is still filtered", async () => {
  const room = await joinedRoom(3);
  const [id, v] = [room.id, path`v=${room.answer.id}&limit=10`];
  const escaped = id.replace("!", "%21").replace(":", "%3A");
  for (const target of [
    `${V1}/backfill/${escaped}?${v}`,
    `${V1}/backfill/${id}/?${v}`,
    `${V1}//backfill/${id}?${v}`,
    `${V1}/b%61ckfill/${id}?${v}&x=%zz|{}`,
    `/_matrix/federation/unstable/backfill/${id}?${v}`,
  ]) {
    expectFiltered(await world.stranger.ask("GET", target));
    expect(world.home.requests.map((each) => each.target)).toContain(target);
  }
  const observed = await world
    .remote("stranger.test", await world.another({ sharing: true, mode: "observe" }))
    .get(`/backfill/${id}?${v}`);
  expect(observed.text).toContain(WORDS);
});

test("a v3 event ID with a slash and a plus, in a room with an ID of 255 bytes, is filtered", async () => {
  const room = world.visitedRoom(3, { opaque: "r".repeat(255 - "!:home.test".length) });
  room.member(ALICE, "join");
  let event;
  do event = room.say(ALICE, WORDS);
  while (!/\/.*\+/.test(event.id));
  room.member(ALICE, "leave");
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  expect(room.id).toHaveLength(255);
  const [hidden, unknown] = [
    await world.stranger.get(path`/event/${event.id}`),
    await world.stranger.get("/event/%24none"),
  ];
  expect([hidden.status, hidden.text]).toEqual([404, unknown.text]);
  expect(world.proxy.counts.blocks).toBe(0);
});

test.each([
  "/_matrix/client/v3/sync",
  "/_synapse/admin/v2/users",
  "/_matrix/federation/../client/v3/sync",
  "/_matrix/federation/v1/%2e%2e/%2E%2E/client/v3/sync",
  "/_matrix/federation/v1/x%2F..%2F..%2F..%2Fclient",
  "/_matrix/media/v3/upload",
  "/_matrix/media/v3/preview_url?url=x",
  "//_matrix/federation/v1/version",
  "http://127.0.0.1/_matrix/federation/v1/version",
  "/",
])("%s never reaches the homeserver", async (target) => {
  for (const method of ["GET", "POST"]) {
    const { status, json } = await request(world.proxy.url, method, target);
    expect([status, json.errcode]).toEqual([404, "M_UNRECOGNIZED"]);
  }
  expect(world.home.requests).toEqual([]);
});

test("no path makes the classifier throw, or lets anything out of the federation APIs", () => {
  const part = fc.oneof(
    fc.constantFrom("_matrix", "federation", "key", "media", "v1", "..", "%2e%2e", "%2F", "", "event", "%"),
    fc.string(),
  );
  const targets = fc
    .tuple(fc.constantFrom("/", "/_matrix/", `${V1}/`), fc.array(part))
    .map(([start, parts]) => start + parts.join("/"));
  const property = fc.property(targets, (target) => {
    if (classify("GET", target).endpoint.treatment === "refuse") return;
    const resolved = new URL(target.split("?")[0].replace(/%2f/gi, "/"), "http://home.test").pathname;
    expect(resolved).toMatch(/^\/_matrix\/(federation|key|media)\//);
  });
  fc.assert(property, { seed: 3, numRuns: 3000 });
});

test("Lethe and the homeserver must agree on who asks", async () => {
  const target = `${V1}/query/directory`;
  const [one, other] = [world.stranger, world.remote("other.test")].map((server) =>
    server.authorization("GET", target),
  );
  for (const authorization of [[one, other], `${one},origin="other.test"`]) {
    expect((await request(world.proxy.url, "GET", target, { headers: { authorization } })).status).toBe(400);
  }
  expect(world.home.requests).toEqual([]);
  await request(world.proxy.url, "GET", target, { headers: { authorization: [one, one] } });
  expect(world.home.requests[0].headers.authorization).toEqual([one, one]);
});

test("a caller that only claims a name gets nothing, and cannot make Lethe read a room", async () => {
  const room = world.visitedRoom();
  room.member("@frank:third.test", "join");
  await world.proxy.erase(ALICE);
  const forged = (method, target) =>
    world.stranger.authorization(method, target).replace("stranger.test", "third.test");
  for (const [method, target] of [
    ["GET", V1 + path`/backfill/${room.id}?v=${room.answer.id}&limit=10`],
    ["GET", V1 + path`/state/${room.id}?event_id=${room.answer.id}`],
    ["PUT", V1 + path`/send_join/${room.id}/${"$x"}`],
  ]) {
    for (const headers of [{ authorization: forged(method, target) }, {}]) {
      expect((await request(world.proxy.url, method, target, { headers })).status).toBe(401);
    }
  }
  expect(world.home.ownRequests).toEqual([]);
});

test.each([2_400_000, 12.5 * 2 ** 20])(
  "a /send of %i bytes with a __proto__ key is forwarded unchanged",
  async (size) => {
    await world.proxy.erase(ALICE);
    world.answerWith(200, { pdus: {} });
    const body = Buffer.from(
      '{"pdus":[{"__proto__":{"n":9007199254740993}}], "pad":"'.padEnd(size - 2, "x").concat('"}'),
    );
    expect((await request(world.proxy.url, "PUT", `${V1}/send/1`, { body })).status).toBe(200);
    expect(world.home.requests[0].body.equals(body)).toBe(true);
  },
);

test("a reason for rejecting an event that names the user goes, and the transaction still succeeds", async () => {
  await world.proxy.erase(ALICE);
  world.answerWith(200, { pdus: { $a: { error: `${ALICE} is not in the room` }, $b: {} } });
  const { status, json } = await world.stranger.ask("PUT", `${V1}/send/1`, { pdus: [] });
  expect([status, json]).toEqual([200, { pdus: { $a: { error: "Rejected" }, $b: {} } }]);
});

test("a gzip answer with an escaped ID is filtered like any other", async () => {
  const room = await joinedRoom(10);
  const text = `{"pdus":[${room.answer.text},${room.secret.text.replace("@alice", "\\u0040\\u0061lice")}]}`;
  world.answerWith(200, gzipSync(text), { "content-encoding": "gzip" });
  expectFiltered(await world.stranger.backfill(room, [room.answer.id]));
});

test("a v1 send_join answer keeps its wrapper and is filtered", async () => {
  const room = world.visitedRoom(2);
  await world.proxy.erase(ALICE);
  const { json, text } = await world.stranger.join(room, { api: "v1" });
  expect(json[0]).toBe(200);
  expect(json[1].state.filter(({ type }) => type === "m.room.member")).toHaveLength(2);
  expect(text).not.toContain("alice");
});

test.each(['@Al "the" Pal!:home.test', "@al:home.test"])(
  "%s is hidden, and users with a longer ID are not",
  async (user) => {
    const room = world.visitedRoom(10, { user });
    const others = [`${user}.uk`, `${user}:8448`];
    room.say(BOB, others.join(" "));
    await world.proxy.erase(user);
    await world.stranger.join(room);
    const events = [...(await world.stranger.scroll(room)).values()];
    expect(events.map(({ sender }) => sender)).not.toContain(user);
    expect(events.map(({ content }) => content.body).filter(Boolean)).toEqual([others.join(" "), "after", "before"]);
  },
);

test("odd numbers, a __proto__ key and 30,000 nested arrays survive in untouched and in bridged events", async () => {
  const room = world.home.room(5);
  const odd = '{"__proto__":1,"big":9007199254740993,"deep":DEEP,"float":1.0}'.replace(
    "DEEP",
    "[".repeat(30_000) + "]".repeat(30_000),
  );
  const sayOdd = () => room.add({ sender: BOB, type: "m.room.message", content: parseJson(odd) });
  room.member(ALICE, "join");
  room.member(ALICE, "leave");
  const [bridged, untouched] = [sayOdd(), sayOdd()];
  await world.proxy.erase(ALICE);
  await world.stranger.join(room);
  const { text } = await world.stranger.backfill(room, [untouched.id]);
  const [first, second, ...rest] = parseJson(text).pdus;
  expect(text.split(odd)).toHaveLength(3);
  expect(first.content.float).toBeInstanceOf(ExactNumber);
  expect(eventIdOf(first, room.version)).toBe(untouched.id);
  expect(eventIdOf(second, room.version)).not.toBe(bridged.id);
  expect(second.hashes.sha256).toBe(contentHash(second));
  expect(rest).toHaveLength(7);
});

test.each(["", "\r\n"])(
  "multipart media is streamed byte for byte, with %j before the first boundary",
  async (start) => {
    await world.proxy.erase(ALICE);
    const head = Buffer.from(`${start}--b\r\nContent-Type: application/json\r\n\r\n{}\r\n--b\r\n\r\n`);
    const body = Buffer.concat([head, randomBytes(300_000), Buffer.from("\r\n--b--\r\n")]);
    world.answerWith(200, body, { "content-type": "multipart/mixed; boundary=b" });
    const { bytes, headers } = await world.stranger.get("/media/download/abc");
    expect(bytes.equals(body)).toBe(true);
    expect(headers["content-type"]).toBe("multipart/mixed; boundary=b");
  },
);

test("a room that no erasure touches is served byte for byte, and read only once", async () => {
  const room = world.home.room(12);
  room.member("@carol:stranger.test", "join");
  await world.proxy.erase(ALICE);
  const ask = (server) => server.backfill(room, [room.heads[0].id]);
  expect((await ask(world.stranger)).text).toBe((await ask(world.remote("stranger.test", world.home))).text);
  const reads = world.home.ownRequests.length;
  await ask(world.stranger);
  expect(world.home.ownRequests).toHaveLength(reads);
});

test.each([
  [200, { who: ALICE }, 403],
  [200, `plain text about %40alice%3Ahome.test`, 403],
  [404, { errcode: "M_NOT_FOUND", error: `No ${ALICE}` }, 404],
])("the last check blocks a %i from an unknown endpoint that names the user", async (status, body, blockedStatus) => {
  await world.proxy.erase(ALICE);
  world.answerWith(status, body);
  const answer = await world.stranger.ask("GET", "/_matrix/federation/unstable/org.example/new");
  expect([answer.status, world.proxy.counts.blocks]).toEqual([blockedStatus, 1]);
  expect(answer.text).not.toContain("alice");
  const observer = await world.another({ sharing: true, mode: "observe" });
  expect((await world.remote("stranger.test", observer).ask("GET", "/_matrix/federation/v9/new")).text).toContain(
    "alice",
  );
  expect(observer.counts.blocks).toBe(1);
});

test("the last check passes an echo and an acquainted server, but no more than was asked", async () => {
  const room = world.home.room(10);
  for (const user of ["@frank:third.test", ALICE]) room.member(user, "join");
  await world.proxy.erase(ALICE, room);
  const invite = { event: { state_key: ALICE } };
  world.answerWith(200, invite);
  expect((await world.stranger.ask("PUT", "/_matrix/federation/v2/invite/!r/$e", invite)).json).toEqual(invite);
  world.answerWith(200, [ALICE, ALICE]);
  expect((await world.stranger.get(path`/query/new?user=${ALICE}`)).status).toBe(403);
  expect((await world.remote("third.test").get("/query/new")).status).toBe(200);
});

test("a join or a knock whose path leaves the event ID empty is still filtered", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE, room);
  const offer = await world.stranger.get(path`/make_join/${room.id}/@carol:stranger.test`);
  const target = path`/_matrix/federation/v2/send_join/${room.id}/`;
  const { status, text } = await world.stranger.ask("PUT", target, room.complete(offer.json.event));
  expect(status).toBe(200);
  expect(text).not.toMatch(/alice|confidences/);
  expect(classify("PUT", `${V1}/send_knock/${room.id}/`).endpoint.name).toBe("send_knock");
});
