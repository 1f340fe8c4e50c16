import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { connect } from "node:tls";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
// The build, since features are found by listing its directories.
import { createServer } from "../../../src/app/serve.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { Authority } from "../../../src/proxy/egress/authority.ts";
import { readConnectTarget } from "../../../src/proxy/egress/tunnel.ts";
import { createLogger } from "../../../src/util/log.ts";
import { server } from "../../support/generated-room.js";
import { path, request, tryParse } from "../../support/http.js";
import { startRecorder } from "../../support/https-recorder.js";
import { configureLethe } from "../../support/lethe.js";
import { freePort } from "../../support/ports.js";
import { scratchDir } from "../../support/processes.js";
import { xMatrix } from "../../support/signer.js";
import { StubHomeserver } from "../../support/stub-homeserver.js";

const [ALICE, BOB] = ["@alice:home.test", "@bob:home.test"];
const [STRANGER, FRIEND] = ["stranger.test", "friend.test"];
const V1 = "/_matrix/federation/v1";

let home, remote, lethe, app, room, logs;

async function open(config) {
  await app?.stop();
  lethe.configure(config);
  const log = createLogger("debug", { write: (line) => logs.push(line) });
  app = await createServer(loadConfig(lethe.configPath), log);
  await app.start();
}

beforeEach(async () => {
  logs = [];
  [home, remote] = [await new StubHomeserver().listen(), await startRecorder(["127.0.0.1", "named.test"])];
  lethe = await configureLethe(home, {
    listen: { egress: { port: await freePort() } },
    outbound: { allow_networks: ["127.0.0.1"], extra_ca_paths: [remote.certificate.certPath] },
  });
  await open({});
  room = home.room(10);
  room.member(`@frank:${FRIEND}`, "join");
  room.member(ALICE, "join");
  room.topic = room.set(ALICE, "m.room.topic", { topic: "confidences" });
  room.left = room.member(ALICE, "leave");
  room.say(BOB, "goodbye");
  await app.intake.erase(ALICE, { source: "operator", roomIds: [room.id] });
  room.clock = Date.now() + 1000;
  room.member(`@carol:${STRANGER}`, "join");
});

afterEach(async () => {
  await app.stop();
  home.close();
  remote.close();
  expect(logs.join()).not.toMatch(/alice|confidences/);
});

const authority = () => readFileSync(join(app.config.data_dir, "egress-ca.pem"));

/** `{ status, socket }`: the proxy's answer to CONNECT, and TLS inside it that trusts only Lethe's CA. */
async function tunnel({ to = remote.name, servername } = {}) {
  const asked = http.request(lethe.url("egress"), { method: "CONNECT", path: to, agent: false }).end();
  const [{ statusCode: status }, raw] = await once(asked, "connect");
  if (status !== 200) return { status, socket: raw.destroy() };
  const socket = connect({ socket: raw, host: "127.0.0.1", servername, ca: authority() });
  await once(socket, "secureConnect");
  return { status, socket };
}

async function through(socket, method, target, body, headers) {
  const options = {
    method,
    path: target,
    headers: { connection: "keep-alive", ...headers },
    createConnection: () => socket,
  };
  const [answer] = await once(http.request(options).end(body), "response");
  const text = Buffer.concat(await answer.toArray()).toString();
  return { status: answer.statusCode, text, json: tryParse(text) };
}

/** As the homeserver would send it. `arrived` is what the other server got, whose signature is checked here. */
async function push(destination, method, target, content, { signer = home, text = JSON.stringify(content) } = {}) {
  const before = remote.requests.length;
  const authorization = xMatrix(signer, destination, method, target, content);
  const { socket } = await tunnel();
  const answer = await through(socket, method, target, text, { authorization });
  socket.destroy();
  const arrived = remote.requests[before];
  if (arrived) expect(arrived.headers.authorization).toBe(xMatrix(signer, destination, method, target, arrived.json));
  return { ...answer, arrived };
}

const pdu = (event, unsigned) => ({ ...JSON.parse(event.text), ...(unsigned && { unsigned }) });
const send = (destination, pdus, edus = [], options) =>
  push(destination, "PUT", `${V1}/send/1`, { origin: home.name, origin_server_ts: 1, pdus, edus }, options);

describe("the proxy", () => {
  test("serves only the clients that it is told to, and only CONNECT", async () => {
    expect((await request(lethe.url("egress"), "GET", `http://${remote.name}/`)).status).toBe(405);
    await open({ outbound: { egress_clients: ["10.0.0.0/8"] } });
    expect((await tunnel()).status).toBe(403);
    expect(remote.connections).toBe(0);
  });

  test("refuses a private address that is not allowed, and tells a closed port from that", async () => {
    expect((await tunnel({ to: `127.0.0.1:${await freePort()}` })).status).toBe(502);
    await open({ outbound: { allow_networks: [] } });
    expect((await tunnel()).status).toBe(403);
    expect(remote.connections).toBe(0);
  });

  test("sends nothing to a server whose certificate is untrusted, or is not for the name in SNI", async () => {
    const get = async (servername) => through((await tunnel({ servername })).socket, "GET", "/");
    expect((await get("named.test")).status).toBe(200);
    expect(await get("other.test")).toMatchObject({ status: 502, text: expect.stringContaining("ALTNAME") });
    await open({ outbound: { extra_ca_paths: [] } });
    expect((await get("named.test")).status).toBe(502);
    expect(remote.requests.map(({ sni }) => sni)).toEqual(["named.test"]);
  });

  test("passes other traffic on untouched, and connects again when the other side has hung up", async () => {
    const { socket } = await tunnel();
    remote.hangUp();
    const body = JSON.stringify({ sender: ALICE });
    const headers = { authorization: "Bearer token", host: "push.test" };
    remote.answer = () => [202, "taken"];
    expect(await through(socket, "POST", "/_matrix/push/v1/notify?a=%2F", body, headers)).toMatchObject({
      status: 202,
      text: "taken",
    });
    expect(remote.requests).toMatchObject([{ target: "/_matrix/push/v1/notify?a=%2F", text: body, headers }]);
  });

  test("signs nothing that the homeserver did not", async () => {
    const forger = { name: home.name, key: { ...server(FRIEND).key, id: home.key.id } };
    for (const signer of [forger, server(FRIEND)]) {
      expect((await send(STRANGER, [pdu(room.left)], [], { signer })).status).toBe(401);
    }
    expect((await through((await tunnel()).socket, "PUT", `${V1}/send/1`, "{}")).status).toBe(401);
    expect(remote.requests).toEqual([]);
  });

  test("does not let an idle tunnel hold up a shutdown, and keeps its CA over a restart", async () => {
    const [before, { socket }] = [authority(), await tunnel()];
    await Promise.all([once(socket.resume(), "close"), open({ shutdown_timeout: "1h" })]);
    await Promise.all([once((await tunnel()).socket.resume(), "close"), open({})]);
    expect(authority()).toEqual(before);
  });

  test("has a CA that is good for every replica, and for no other Lethe", async () => {
    const certificateFor = async (secrets) => {
      const dir = scratchDir("ca");
      await Authority.open(dir, secrets);
      return new X509Certificate(readFileSync(join(dir, "egress-ca.pem")));
    };
    const leaf = (await tunnel()).socket.getPeerX509Certificate();
    const issuers = [await certificateFor(app.secrets), await certificateFor({ derive: () => Buffer.alloc(32, 255) })];
    expect(issuers.map((issuer) => leaf.checkIssued(issuer) && leaf.verify(issuer.publicKey))).toEqual([true, false]);
  });

  test.each([
    ["a.test:8448", { host: "a.test", port: 8448 }],
    ["[2001:db8::1]:443", { host: "2001:db8::1", port: 443 }],
    ["2001:db8::1:8448", { host: "2001:db8::1", port: 8448 }],
    ...["a.test", "a.test:0", "a.test:65536", "a.test:1x", "u@a.test:1", ":1", "/"].map((bad) => [bad, undefined]),
  ])("reads the target %s", (target, expected) => expect(readConnectTarget(target)).toEqual(expected));
});

describe("a transaction", () => {
  test("that needs no change goes byte for byte", async () => {
    const content = { origin: home.name, pdus: [pdu(room.say(BOB, "hello"), { age: 1 })] };
    const text = JSON.stringify(content, null, 3);
    expect((await push(STRANGER, "PUT", `${V1}/send/1`, content, { text })).arrived.text).toBe(text);
  });

  test("is judged by its signed destination, though the same host serves both", async () => {
    const hello = room.say(BOB, "hello");
    const { unsigned: _, ...left } = pdu(room.left);
    const pdus = [left, pdu(hello, { age: 1, prev_sender: ALICE })];
    expect((await send(STRANGER, pdus)).arrived.json.pdus).toEqual([pdu(hello, { age: 1 })]);
    expect((await send(FRIEND, pdus)).arrived.json.pdus).toEqual([left, pdu(hello, { age: 1 })]);
    expect(await lethe.metric("lethe_events_total", { fate: "withheld" })).toBe(1);
  });

  test("loses only what names her when a room cannot be read, and says so", async () => {
    const lost = home.room(10);
    lost.member(ALICE, "join");
    const [secret, plain, hello] = [lost.say(ALICE, "confidences"), lost.say(BOB, "plain"), room.say(BOB, "hello")];
    home.rooms.delete(lost.id);
    const { status, arrived } = await send(
      STRANGER,
      [secret, plain, hello].map((event) => pdu(event)),
    );
    expect([status, arrived.json.pdus]).toEqual([200, [pdu(plain), pdu(hello)]]);
    expect(logs.join()).toContain("Events were not pushed");
    await open({ mode: "observe" });
    expect((await send(STRANGER, [pdu(secret)])).arrived.json.pdus, "the control").toEqual([pdu(secret)]);
  });

  test("with a room that cannot be read, names her only to a server that knows her from that room", async () => {
    const lost = home.room(10);
    lost.member(ALICE, "join");
    const [secret, left] = [pdu(lost.say(ALICE, "confidences")), pdu(lost.member(ALICE, "leave"))];
    home.rooms.delete(lost.id);
    const { arrived } = await send(FRIEND, [secret, left]);
    expect(arrived.json.pdus.map(({ type }) => type)).toEqual(["m.room.member"]);
    home.rooms.delete(room.id);
    await open({});
    expect((await send(FRIEND, [pdu(room.topic)])).arrived.json.pdus[0].sender).toBe(ALICE);
    await open({ mode: "observe" });
    expect((await send(FRIEND, [secret, left])).arrived.json.pdus, "the control").toEqual([secret, left]);
  });

  test("keeps the others' entries in an EDU, and a receipt only for a server that knows her from that room", async () => {
    const presence = (...users) => ({
      edu_type: "m.presence",
      content: { push: users.map((user_id) => ({ user_id })) },
    });
    const read = (...users) => ({ "m.read": Object.fromEntries(users.map((user) => [user, { event_ids: ["$e"] }])) });
    const receipts = (content) => ({ edu_type: "m.receipt", content });
    const custom = { edu_type: "org.example.custom", content: { about: ALICE } };
    const edus = [
      presence(ALICE, BOB),
      receipts({ [room.id]: read(ALICE, BOB), "!other:home.test": read(ALICE) }),
      custom,
    ];
    expect((await send(STRANGER, [], edus)).arrived.json.edus).toEqual([
      presence(BOB),
      receipts({ [room.id]: read(BOB) }),
    ]);
    expect((await send(FRIEND, [], edus)).arrived.json.edus).toEqual([
      edus[0],
      receipts({ [room.id]: read(ALICE, BOB) }),
      custom,
    ]);
    expect(await send(STRANGER, [], [presence(ALICE)])).toMatchObject({
      status: 200,
      json: { pdus: {} },
      arrived: undefined,
    });
  });

  test("waits while Lethe cannot tell who is erased, though keys are still fetched", async () => {
    Object.defineProperty(app.registry, "problem", { value: "The store cannot be reached" });
    expect(await send(STRANGER, [pdu(room.left)])).toMatchObject({ status: 503, arrived: undefined });
    expect((await push(STRANGER, "GET", "/_matrix/key/v2/server")).status).toBe(200);
  });
});

describe("another request", () => {
  test("is refused if it names her to a stranger, unless she is declining its invitation", async () => {
    const ask = async (destination, verb) =>
      (await push(destination, "GET", V1 + path`/${verb}/${"!r:x.test"}/${ALICE}`)).status;
    expect([
      await ask(STRANGER, "make_join"),
      await ask(FRIEND, "make_join"),
      await ask(STRANGER, "make_leave"),
    ]).toEqual([403, 200, 200]);
    expect(await push(STRANGER, "POST", `${V1}/novelty`, { text: `see ${ALICE}` })).toMatchObject({
      status: 403,
      arrived: undefined,
    });
  });

  test("a version 1 invitation loses her topic from its preview", async () => {
    const invitation = room.complete(
      room.template({
        sender: BOB,
        type: "m.room.member",
        stateKey: "@dora:new.test",
        content: { membership: "invite" },
      }),
    );
    const rules = { type: "m.room.join_rules", state_key: "", sender: BOB, content: { join_rule: "public" } };
    const topic = { type: "m.room.topic", state_key: "", sender: ALICE, content: { topic: "confidences" } };
    const content = { ...invitation, unsigned: { invite_room_state: [rules, topic] } };
    const { arrived } = await push("new.test", "PUT", V1 + path`/invite/${room.id}/${"$e"}`, content);
    expect(arrived.json).toEqual({ ...invitation, unsigned: { invite_room_state: [rules] } });
  });

  test.each(["v1", "unstable/org.matrix.msc4284"])(
    "a ban of her is shown only to a %s policy server that is in the room",
    async (version) => {
      const ban = room.complete(
        room.template({ sender: BOB, type: "m.room.member", stateKey: ALICE, content: { membership: "ban" } }),
      );
      const sign = async (destination) =>
        (await push(destination, "POST", `/_matrix/policy/${version}/sign`, ban)).status;
      expect([await sign(STRANGER), await sign("new.test")]).toEqual([200, 403]);
    },
  );

  test("her old event goes to a policy server whole only if it was there, and not at all if she is hidden from it", async () => {
    const sign = (destination) => push(destination, "POST", "/_matrix/policy/v1/sign", pdu(room.topic));
    expect((await sign(FRIEND)).arrived.json.content).toEqual({ topic: "confidences" });
    expect(await sign(STRANGER)).toMatchObject({ status: 403, arrived: undefined });
  });
});
