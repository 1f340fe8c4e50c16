import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { withDatabase } from "../../support/database.js";
import { startLethe } from "../../support/lethe.js";
import { clientListener, StubClientApi, viaLethe } from "../../support/stub-client-api.js";
import { waitFor } from "../../support/wait.js";

const DEACTIVATE = "/_matrix/client/v3/account/deactivate";
const ERASE = { erase: true, auth: { password: "right" } };
let home;
let lethe;
const started = [];

async function start(config) {
  started.push(await startLethe(home, { ...(await clientListener()), ...config }));
  return started.at(-1);
}

const storeFile = ({ config }) =>
  join(
    config.data_dir,
    readdirSync(config.data_dir).find((name) => /\.(db|sqlite3?)$/.test(name)),
  );
const rows = (proxy, table) => withDatabase(storeFile(proxy), (db) => db.prepare(`select * from ${table}`).all());
const statusOf = async (proxy, user) => JSON.parse(await proxy.must("status", user.id, "--json"));

beforeAll(async () => {
  home = await StubClientApi.start();
  lethe = await start();
});
afterEach(() => {
  home.intercept = undefined;
});
afterAll(async () => {
  await Promise.all(started.map((proxy) => proxy.kill()));
  home.close();
});

describe("whatever else arrives", () => {
  test("reaches the homeserver as it was sent", async () => {
    const user = home.addUser();
    const body = randomBytes(5_000_000);
    const target = "/_matrix/media/v3/upload?filename=a%2Fb%zz&x=/../";
    const answer = await viaLethe(lethe, user, "POST", target, body, { host: "matrix.stub.test", "x-custom": "1" });
    expect(answer.json).toEqual({ passed: true });
    const seen = home.seen.findLast((call) => call.target === target);
    expect(seen.headers).toMatchObject({ host: "matrix.stub.test", "x-custom": "1", "content-length": "5000000" });
    const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
    expect(digest(seen.body)).toBe(digest(body));
  });

  test("is streamed, and a poll that the client gives up is ended upstream", async () => {
    let poll;
    home.intercept = ({ target }, response) => {
      if (!target.includes("/sync")) return false;
      poll = response;
      return response.write("first") || true;
    };
    const [response] = await once(get(`${lethe.url("client")}/_matrix/client/v3/sync?timeout=30000`), "response");
    expect(String((await once(response, "data"))[0])).toBe("first");
    response.destroy();
    await waitFor("the poll to be ended", () => poll.destroyed);
  });

  test("gets a Matrix error that a browser can read when the homeserver breaks off", async () => {
    home.intercept = ({ target }, response) => target.includes("/upload") && Boolean(response.destroy());
    const answer = await viaLethe(lethe, undefined, "POST", "/_matrix/media/v3/upload", Buffer.from("x"));
    expect([answer.status, answer.json.errcode]).toEqual([502, "M_UNKNOWN"]);
    expect(answer.headers["access-control-allow-origin"]).toBe("*");
  });

  test("except for the admin and federation APIs", async () => {
    for (const target of ["/_synapse/admin/v1/server_version", "/_matrix/federation/v1/version"]) {
      expect((await viaLethe(lethe, undefined, "GET", target)).status).toBe(404);
      expect(home.seen.filter((call) => call.target === target)).toEqual([]);
    }
  });
});

describe("erase me", () => {
  test("a failed authentication, a bad token, a bad body and a plain deactivation erase no one", async () => {
    const user = home.addUser();
    const attempt = async (who, body) => (await viaLethe(lethe, who, "POST", DEACTIVATE, body)).status;
    expect(await attempt(user, { erase: true })).toBe(401);
    expect(await attempt(user, { erase: true, auth: { password: "wrong" } })).toBe(401);
    expect(await attempt({ token: "nobody" }, ERASE)).toBe(401);
    expect(await attempt(user, '{"erase": true')).toBe(400);
    expect(await attempt(user, { ...ERASE, padding: "x".repeat(200_000) })).toBe(413);
    expect(user.deactivated).toBe(false);
    expect(await attempt(user, { ...ERASE, erase: false })).toBe(200);
    expect([rows(lethe, "erasures"), rows(lethe, "pending_erasures")]).toEqual([[], []]);
  });

  test("the erasure is on record when the answer comes, with the token in the query too", async () => {
    const user = home.addUser();
    const roomId = home.addRoom(user, []);
    home.intercept = ({ target }) => void (target.includes("/deactivate") && home.rooms.delete(roomId));
    const target = `/_matrix/client/r0/account/deactivate?access_token=${user.token}`;
    expect((await viaLethe(lethe, undefined, "POST", target, ERASE)).json).toEqual({
      id_server_unbind_result: "success",
    });
    expect(rows(lethe, "erasures")).toMatchObject([{ source: "client", state: "grace" }]);
    expect(rows(lethe, "erasure_rooms")).toMatchObject([{ room_id: roomId }]);
    expect(rows(lethe, "pending_erasures")).toEqual([]);
    expect(lethe.logs()).not.toContain(user.token);
  });

  test("a bridge erases the user that it acts for, and not itself", async () => {
    const [bridge, puppet] = [home.addUser({ bridge: true }), home.addUser()];
    const before = rows(lethe, "erasures").length;
    await viaLethe(lethe, bridge, "POST", `${DEACTIVATE}?user_id=${encodeURIComponent(puppet.id)}`, ERASE);
    expect((await statusOf(lethe, puppet)).state).toBe("grace");
    expect(rows(lethe, "erasures")).toHaveLength(before + 1);
  });

  test("an error that came after the account was erased loses nothing", async () => {
    const user = home.addUser();
    home.intercept = (call) => call.target === DEACTIVATE && home.answer(call) && { status: 500, json: {} };
    expect((await viaLethe(lethe, user, "POST", DEACTIVATE, ERASE)).status).toBe(500);
    await waitFor("the note to be settled", () => rows(lethe, "pending_erasures").length === 0);
    expect(await statusOf(lethe, user)).toMatchObject({ state: "grace", source: "client" });
  });

  test.each([
    ["with an admin token", {}],
    ["without one", { homeserver: { admin_token_path: undefined } }],
  ])("a crash before the answers keeps the request that succeeded and drops the other, %s", async (_, config) => {
    const proxy = await start(config);
    const [user, mistyped] = [home.addUser(), home.addUser()];
    let held = 0;
    home.intercept = (call) => call.target === DEACTIVATE && home.answer(call) && ++held > 0;
    const lost = Promise.allSettled([
      viaLethe(proxy, user, "POST", DEACTIVATE, ERASE),
      viaLethe(proxy, mistyped, "POST", DEACTIVATE, { erase: true, auth: { password: "wrong" } }),
    ]);
    await waitFor("both to reach the homeserver", () => held === 2);
    await proxy.kill();
    await lost;
    const stored = ["", "-wal"].map((suffix) => readFileSync(storeFile(proxy) + suffix, "latin1")).join();
    for (const secret of [user.id, user.token]) expect(stored).not.toContain(secret);
    expect(rows(proxy, "erasures")).toEqual([]);

    mistyped.token = "logged out";
    proxy.configure({ limits: { homeserver_timeout: "3s" } });
    await proxy.start();
    await waitFor("both notes to be settled", () => rows(proxy, "pending_erasures").length === 0);
    expect(rows(proxy, "erasures")).toHaveLength(1);
    expect(await statusOf(proxy, user)).toMatchObject({ state: "grace", source: "client" });
    await proxy.kill();
  });

  test("in observe mode the homeserver alone answers, and the erasure is only recorded", async () => {
    const observer = await start({ mode: "observe" });
    const user = home.addUser();
    expect((await viaLethe(observer, user, "POST", DEACTIVATE, "not JSON")).json.session).toBe("s");
    expect((await viaLethe(observer, user, "POST", DEACTIVATE, ERASE)).status).toBe(200);
    expect(rows(observer, "erasures")).toMatchObject([{ source: "client", cut_off: null }]);
  });
});
