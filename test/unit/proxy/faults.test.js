import { once } from "node:events";
import { connect } from "node:net";
import { gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { path, request } from "../../support/http.js";
import { V1 } from "../../support/remote-server.js";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";
import { waitFor } from "../../support/wait.js";

const world = useStubWorld();
const MIB = 2 ** 20;

/** A stranger is in the room, and asks through a proxy that has not read it yet. */
async function scene(limits) {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE, room);
  await world.stranger.join(room);
  const proxy = await world.another({ sharing: true, limits });
  world.stranger.via = proxy;
  return { room, proxy, ask: () => world.stranger.backfill(room, [room.answer.id]) };
}

function expectNoLeak(proxy) {
  expect(world.stranger.received.join() + proxy.logs.join()).not.toMatch(/alice|confidences/);
}

const FAULTS = {
  "drops the connection": (response) => response.destroy(),
  "never answers": () => true,
  "answers 500": (response) => response.writeHead(500).end(`Failed on ${ALICE}`),
  "cuts its body off": (response, text) => {
    response.writeHead(200, { "content-length": text.length }).write(text.slice(0, -20), () => response.destroy());
    return true;
  },
  "sends malformed JSON": (response, text) => response.end(text.slice(0, -20)),
  "sends another shape": (response, text) => response.end(`{"other":${text}}`),
  "sends broken gzip": (response, text) => response.writeHead(200, { "content-encoding": "gzip" }).end(text),
  "sends an unknown encoding": (response, text) => response.writeHead(200, { "content-encoding": "rot13" }).end(text),
};
const cases = Object.keys(FAULTS).flatMap((fault) => ["the caller", "Lethe"].map((to) => [fault, to]));

test.each(cases)("a homeserver that %s to %s gives an error and no leak, and all is well after", async (fault, to) => {
  const { proxy, ask } = await scene({ homeserver_timeout: "1s" });
  world.home.intercept = (asked, response) => {
    if (asked.origin !== (to === "Lethe" ? world.home.name : world.stranger.name)) return false;
    const [, answer] = world.home.answer(asked);
    return FAULTS[fault](response, typeof answer === "string" ? answer : JSON.stringify(answer));
  };
  const { status, json } = await ask();
  expect(status).toBeGreaterThanOrEqual(500);
  expect(json.errcode).toBe("M_UNKNOWN");
  world.home.intercept = undefined;
  expect((await ask()).text).toContain('"after"');
  expectNoLeak(proxy);
});

test("a homeserver that is down gives 502", async () => {
  const { ask } = await scene();
  world.home.close();
  expect((await ask()).status).toBe(502);
});

test("Lethe waits out a 429 on its own reads, and passes on one that the caller earned", async () => {
  const { proxy, ask } = await scene();
  const limited = (response) => response.writeHead(429).end('{"errcode":"M_LIMIT_EXCEEDED","retry_after_ms":5}');
  let count = 0;
  world.home.intercept = ({ origin }, response) => origin === world.home.name && count++ % 2 === 0 && limited(response);
  expect((await ask()).text).toContain('"after"');
  world.home.intercept = (_, response) => limited(response);
  expect((await ask()).status).toBe(429);
  expectNoLeak(proxy);
});

test("with the store lost, a room gives an error and keys are still served", async () => {
  const { proxy, ask } = await scene();
  await proxy.db.schema.dropTable("stand_ins").execute();
  expect((await ask()).json).toEqual({ errcode: "M_UNKNOWN", error: "Internal error" });
  expect((await request(proxy.url, "GET", "/_matrix/key/v2/server")).status).toBe(200);
  expectNoLeak(proxy);
});

test("while the registry may be behind, nothing that names any user is served, and transactions still arrive", async () => {
  const room = world.visitedRoom();
  room.member("@carol:stranger.test", "join");
  vi.spyOn(world.proxy.erased, "problem", "get").mockReturnValue("Behind");
  expect((await world.stranger.backfill(room, [room.answer.id])).status).toBe(503);
  world.answerWith(200, { user: BOB });
  expect((await world.stranger.get("/query/new")).status).toBe(503);
  world.answerWith(200, { pdus: {} });
  expect((await world.stranger.ask("PUT", `${V1}/send/1`, { pdus: [] })).status).toBe(200);
});

test("an erasure that comes while the homeserver is answering applies to that answer", async () => {
  const room = world.visitedRoom();
  world.home.intercept = async ({ target }) => {
    if (target.includes("send_join")) await world.proxy.erase(ALICE, room);
  };
  expect((await world.stranger.join(room)).status).toBe(200);
  expectNoLeak(world.proxy);
});

async function rawRequest(proxy, text) {
  const socket = connect(new URL(proxy.url).port, "127.0.0.1").on("error", () => {});
  await once(socket, "connect");
  socket.write(text);
  return socket;
}

const reply = async (socket) => (await once(socket, "data")).toString();

test("a slow caller is timed out, and one that vanishes costs nobody else", async () => {
  const { room, proxy, ask } = await scene({ request_timeout: "300ms" });
  const slow = await rawRequest(proxy, `PUT ${V1}/send/1 HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\n{`);
  const timedOut = reply(slow);
  const target = V1 + path`/backfill/${room.id}?v=${room.answer.id}&limit=10`;
  const authorization = world.stranger.authorization("GET", target);
  (
    await rawRequest(proxy, `GET ${target} HTTP/1.1\r\nHost: a\r\nAuthorization: ${authorization}\r\n\r\n`)
  ).resetAndDestroy();
  expect(await timedOut).toMatch(/^HTTP\/1.1 408 .*"errcode":"M_UNKNOWN"/s);
  expect((await ask()).text).toContain('"after"');
  expect(world.home.requests.filter(({ target }) => target.includes("/send/"))).toEqual([]);
});

test("requests whose callers have vanished cannot pile up at a slow homeserver", async () => {
  const proxy = await world.another({ limits: { connections: 3 } });
  const held = [];
  world.home.intercept = ({ target }, response) =>
    target.endsWith("/held") ? held.push(response) : response.end("{}");
  for (let sent = 1; sent <= 3; sent++) {
    const socket = await rawRequest(proxy, `GET ${V1}/held HTTP/1.1\r\nHost: a\r\n\r\n`);
    await waitFor("the request", () => held.length === sent);
    socket.resetAndDestroy();
  }
  const status = async () => (await request(proxy.url, "GET", `${V1}/version`)).status;
  await expect.poll(status, { timeout: 5000 }).toBe(429);
  for (const response of held) response.end("{}");
  await expect.poll(status, { timeout: 5000 }).toBe(200);
});

test("a caller that vanishes from a download ends the homeserver's too", async () => {
  let download;
  world.home.intercept = (_, response) => {
    download = response;
    response.write("start");
    return true;
  };
  const socket = await rawRequest(world.proxy, `GET ${V1}/media/download/a HTTP/1.1\r\nHost: a\r\n\r\n`);
  await reply(socket);
  socket.destroy();
  await waitFor("the download to end", () => download.destroyed);
  expect(download.writableFinished).toBe(false);
});

test("headers, a request and an answer past their limits each get a clear error", async () => {
  const { proxy, ask } = await scene({ request_mib: 1, answer_mib: 1 });
  const big = await rawRequest(proxy, `GET ${V1}/version HTTP/1.1\r\nHost: a\r\nX: ${"x".repeat(40_000)}\r\n\r\n`);
  expect(await reply(big)).toMatch(/^HTTP\/1.1 431 .*M_TOO_LARGE/s);
  const head = `PUT ${V1}/send/1 HTTP/1.1\r\nHost: a\r\n`;
  expect(await reply(await rawRequest(proxy, `${head}Content-Length: ${MIB + 1}\r\n\r\n`))).toMatch(/^HTTP\/1.1 413 /);
  const chunked = `${head}Transfer-Encoding: chunked\r\n\r\n${(2 * MIB).toString(16)}\r\n${"x".repeat(2 * MIB)}`;
  expect(await reply(await rawRequest(proxy, chunked))).toMatch(/^HTTP\/1.1 413 .*M_TOO_LARGE/s);
  world.answerWith(200, { pdus: [], pad: "x".repeat(MIB) });
  expect((await ask()).json.errcode).toBe("M_TOO_LARGE");
});

test("a caller that is refused in mid-upload can finish it, even on a connection that is not kept", async () => {
  const { proxy } = await scene({ request_mib: 1 });
  const head = `PUT ${V1}/send/1 HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: ${16 * MIB}\r\n\r\n`;
  const socket = await rawRequest(proxy, head);
  socket.allowHalfOpen = true;
  expect(await reply(socket)).toMatch(/^HTTP\/1.1 413 .*M_TOO_LARGE/s);
  socket.resume().end(Buffer.alloc(16 * MIB));
  expect(await once(socket, "close")).toEqual([false]);
});

test("a request that needs too much of a room is refused", async () => {
  const room = world.home.room(10, { signed: false });
  room.member(ALICE, "join");
  for (let i = 0; i < 400; i++) room.say(ALICE, "again");
  room.member(ALICE, "leave");
  world.stranger.via = await world.another({ limits: { events_per_request: 200 } });
  await world.stranger.via.erase(ALICE);
  expect((await world.stranger.join(room)).json.errcode).toBe("M_LIMIT_EXCEEDED");
});

test("one server's queue fills up without holding up another's", async () => {
  const { room, proxy, ask } = await scene({ rewrites: 2, rewrites_per_origin: 1, queue_per_origin: 1 });
  const other = world.remote("other.test", proxy);
  const otherRoom = world.visitedRoom();
  let release;
  const held = new Promise((resolve) => {
    release = resolve;
  });
  world.home.intercept = ({ origin, target }) =>
    origin === world.home.name && target.includes(encodeURIComponent(room.id)) && held;
  const asked = [ask(), ask(), ask()];
  expect((await Promise.race(asked)).status).toBe(429);
  expect((await other.join(otherRoom)).status).toBe(200);
  release(false);
  expect((await Promise.all(asked)).map(({ status }) => status).sort()).toEqual([200, 200, 429]);
});

test("a body of too many JSON values is refused unparsed, unless it is a transaction", async () => {
  const { proxy } = await scene();
  const put = (target, depth) => request(proxy.url, "PUT", target, { body: "[".repeat(depth) + "]".repeat(depth) });
  const join = "/_matrix/federation/v2/send_join/!r:home.test/$e";
  expect((await put(join, 100_001)).json.errcode).toBe("M_TOO_LARGE");
  expect((await put(join, 100_000)).json.errcode).toBe("M_UNAUTHORIZED");
  world.answerWith(200, { pdus: {} });
  expect((await put(`${V1}/send/1`, 100_001)).status).toBe(200);
});

test("a small body counts against the buffers at the size that it would have once parsed", async () => {
  const proxy = await world.another({ limits: { buffered_requests_mib: 1 } });
  world.answerWith(200, {});
  const post = async (body) => (await request(proxy.url, "POST", `${V1}/user/keys/query`, { body })).status;
  expect([await post(["x".repeat(60_000)]), await post(Array(20_000).fill([]))]).toEqual([200, 429]);
});

const pipelined = (name, body = "") =>
  `PUT ${V1}/send/${name} HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

test("a caller that vanishes with a pipelined request gives back its share of the buffers", async () => {
  const proxy = await world.another({ limits: { buffered_requests_mib: 1 } });
  const body = "x".repeat(0.6 * MIB);
  const upload = async () => (await request(proxy.url, "PUT", `${V1}/send/upload`, { body })).status;
  world.home.intercept = ({ target }, response) => target.endsWith("/held") || response.end("{}");
  const socket = await rawRequest(proxy, pipelined("held") + pipelined("behind", body));
  await waitFor("the first request", () => world.home.requests.length > 0);
  await upload();
  socket.resetAndDestroy();
  await upload();
  await expect.poll(upload, { timeout: 5000 }).toBe(200);
});

test("pipelined requests are served in turn, and a flood of them closes the connection", async () => {
  world.home.intercept = ({ target, body }, response) => target.endsWith("/held") || response.end(`<${body}>`);
  let received = "";
  (await rawRequest(world.proxy, ["a", "b", "c"].map((body) => pipelined("1", body)).join(""))).on("data", (data) => {
    received += data;
  });
  await expect.poll(() => received, { timeout: 5000 }).toMatch(/<a>.*<b>.*<c>/s);
  const flood = (await rawRequest(world.proxy, pipelined("held").repeat(200))).resume();
  await expect.poll(() => flood.destroyed, { timeout: 5000 }).toBe(true);
  expect(world.home.requests.length).toBeLessThanOrEqual(4);
});

test("a compressed answer counts against the limits at its full size", async () => {
  const proxy = await world.another({ limits: { answer_mib: 4, buffered_answers_mib: 2 } });
  const errorFor = async (size) => {
    world.answerWith(200, gzipSync(Buffer.alloc(size * MIB, " ")), { "content-encoding": "gzip" });
    return (await request(proxy.url, "GET", `${V1}/query/new`)).json?.errcode;
  };
  expect([await errorFor(5), await errorFor(3), await errorFor(2)]).toEqual([
    "M_TOO_LARGE",
    "M_LIMIT_EXCEEDED",
    undefined,
  ]);
});

test("a key query under another server's name does not use up that server's share of the buffers", async () => {
  const proxy = await world.another({ limits: { buffered_answers_mib: 48 } });
  world.home.intercept = ({ target }, response) =>
    response.end(Buffer.alloc((target.includes("/key/") ? 24 : 2) * MIB));
  const forged = 'Authorization: X-Matrix origin=stranger.test,key="ed25519:a",sig=a';
  const socket = await rawRequest(proxy, `GET /_matrix/key/v2/query/a HTTP/1.1\r\nHost: a\r\n${forged}\r\n\r\n`);
  await once(socket, "readable");
  expect((await world.remote("stranger.test", proxy).get("/query/new")).status).toBe(200);
  socket.destroy();
});

test("an over-long key ID is refused without a look-up, which would be cached under it", async () => {
  await world.proxy.erase(ALICE);
  const headers = { authorization: `X-Matrix origin=stranger.test,key="ed25519:${"a".repeat(30_000)}",sig=a` };
  const target = "/_matrix/federation/v2/send_join/!r:home.test/$e";
  const asked = [];
  world.home.intercept = (each) => void asked.push(each.target);
  expect((await request(world.proxy.url, "PUT", target, { headers, body: {} })).status).toBe(401);
  expect(asked).toEqual([]);
});
