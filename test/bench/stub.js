// A stub homeserver in a process of its own, so that making its answers takes no time from the measuring.
import { fork } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { authorizationHeader } from "../../src/matrix/x-matrix.ts";
import { server } from "../support/generated-room.js";
import { scratchDir } from "../support/processes.js";
import { StubHomeserver } from "../support/stub-homeserver.js";

export const ALICE = "@alice:home.test";
/** For a homeserver with an admin API, and nobody to find by polling it. */
export const NO_ACCOUNTS = { deactivated: 0, erased: 0 };
export const STRANGER = "stranger.test";
export const DIRECTORY_ANSWER = '{"room_id":"!room:home.test","servers":["home.test"]}';
const BOB = "@bob:home.test";
const CAROL = `@carol:${STRANGER}`;
const FILE = fileURLToPath(import.meta.url);

/** Each builds a room, and returns what the benchmark needs to know of it. */
const SCENES = {
  none: () => ({}),
  directory(home) {
    home.canned.query = DIRECTORY_ANSWER;
    return {};
  },
  clean(home) {
    const room = home.room(12, { signed: false });
    room.member(CAROL, "join");
    for (let i = 0; i < 10; i++) room.say(BOB, `Ask @user${i}:home.test`);
    return { roomId: room.id, head: room.heads[0].id };
  },
  long(home, { events, every }) {
    const room = home.room(12, { signed: false });
    room.member(ALICE, "join");
    for (let i = 0; i < events; i++) room.say(i % every === 0 ? ALICE : BOB, `Message ${i}`);
    const leave = room.member(ALICE, "leave");
    room.clock = Date.now() + 3_600_000;
    room.member(CAROL, "join");
    return { roomId: room.id, head: leave.id, before: leave.prevs[0].id };
  },
  /** Everyone was invited after Alice became a moderator, so each member needs two events. */
  moderated(home, { members }) {
    const room = home.room(11, { signed: false, joinRule: "invite" });
    const admit = (user) => [room.member(user, "invite", { sender: BOB }), room.member(user, "join")];
    for (const user of [CAROL, ALICE]) admit(user);
    room.set(BOB, "m.room.power_levels", { users: { [BOB]: 100, [ALICE]: 50 }, state_default: 0 });
    for (let i = 0; i < members; i++) admit(`@member${i}:home.test`);
    home.takeTransaction = ({ pdus }) => {
      for (const event of pdus.map((pdu) => room.receive(pdu))) {
        const isSoftFailed = event.setting === "invite";
        if (isSoftFailed) room.heads = room.heads.filter((head) => head !== event);
      }
    };
    return { roomId: room.id, head: room.heads[0].id };
  },
  crowded(home, { members }) {
    const room = home.room(12, { signed: false });
    for (const membership of ["join", "leave"]) room.member(ALICE, membership);
    for (let i = 0; i < members; i++) {
      const content = { displayname: `Member ${i}`, avatar_url: `mxc://server${i % 500}.test/${"a".repeat(24)}` };
      const unsigned = i % 4 === 0 ? { replaces_state: `$${"r".repeat(43)}` } : {};
      room.member(`@member${i}:server${i % 500}.test`, "join", { content, extra: { unsigned } });
    }
    const event = room.complete(
      room.template({ sender: CAROL, type: "m.room.member", stateKey: CAROL, content: { membership: "join" } }),
    );
    const state = [...room.stateAfter().values()];
    const list = (events) => `[${events.map(({ text }) => text)}]`;
    home.canned.send_join = Buffer.from(
      `{"members_omitted":false,"state":${list(state)},"auth_chain":${list(room.authChain(state))}}`,
    );
    return { roomId: room.id, event };
  },
};

function answerAdmin({ target }, response, accounts, rooms) {
  const { pathname, searchParams } = new URL(target, "http://home.test");
  const [, , , , resource, id, detail] = pathname.split("/").map(decodeURIComponent);
  const send = (json) => response.end(JSON.stringify(json));
  if (detail === "forward_extremities")
    return send({ results: rooms.get(id)?.heads.map(({ id }) => ({ event_id: id })) ?? [] });
  if (resource === "rooms") return send({ state: [] });
  if (id === ALICE) {
    const memberships = Object.fromEntries([...rooms.keys()].map((roomId) => [roomId, "leave"]));
    return send({ name: id, deactivated: false, erased: false, memberships, joined_rooms: [], total: 0 });
  }
  const from = Number(searchParams.get("from") ?? 0);
  const to = Math.min(from + Number(searchParams.get("limit") ?? 100), accounts.deactivated);
  const account = (_, i) => ({
    name: `@gone${from + i}:home.test`,
    deactivated: true,
    erased: from + i < accounts.erased,
  });
  const page = {
    users: Array.from({ length: to - from }, account),
    ...(to < accounts.deactivated && { next_token: `${to}` }),
  };
  return send(pathname.endsWith("/users") ? page : { memberships: {}, joined_rooms: [] });
}

async function serve({ scene, accounts, ...options }) {
  const home = Object.assign(new StubHomeserver(), { recording: false, canned: {} });
  const facts = SCENES[scene](home, options);
  const admin = { requests: 0, open: 0, mostOpen: 0 };
  home.intercept = (request, response) => {
    const [, , , , endpoint, , size] = request.target.split("/");
    if (request.target === "/admin-load") return response.end(JSON.stringify(admin));
    if (request.target.startsWith("/_synapse")) {
      admin.requests++;
      admin.mostOpen = Math.max(admin.mostOpen, ++admin.open);
      response.once("close", () => admin.open--);
      return answerAdmin(request, response, accounts, home.rooms);
    }
    if (endpoint === "send" && home.takeTransaction) {
      home.takeTransaction(JSON.parse(request.body));
      return response.end('{"pdus":{}}');
    }
    if (endpoint === "media") return Readable.from(Array(Number(size)).fill(Buffer.alloc(2 ** 20, 1))).pipe(response);
    return home.canned[endpoint] && response.end(home.canned[endpoint]);
  };
  await home.listen();
  const seed = server(STRANGER).key.seed.toString("hex");
  process.send({
    ...facts,
    name: home.name,
    url: home.url,
    key: { file: home.key.file },
    stranger: { seed, id: server(STRANGER).key.id },
  });
  process.once("disconnect", () => process.exit());
}

/** Resolves to a `home` for `startLethe`, with the scene's facts and `sign(method, uri, content)` as the stranger. */
export async function startStub(scene, options = {}) {
  const child = fork(FILE, [JSON.stringify({ scene, ...options })], {
    execArgv: [...process.execArgv, "--max-old-space-size=6000"],
  });
  const [stub] = await once(child, "message");
  const key = signingKeyFromSeed(stub.stranger.id, Buffer.from(stub.stranger.seed, "hex"));
  if (options.accounts) {
    stub.adminTokenPath = join(scratchDir("bench"), "admin.token");
    writeFileSync(stub.adminTokenPath, "token");
  }
  const sign = (method, uri, content) =>
    authorizationHeader({ method, uri, content, origin: STRANGER, destination: stub.name }, key);
  return { ...stub, sign, close: () => child.disconnect() };
}

if (process.argv[1] === FILE) await serve(JSON.parse(process.argv[2]));
