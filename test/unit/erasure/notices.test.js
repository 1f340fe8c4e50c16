import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
// The build, since features are found by listing its directories.
import { createApp } from "../../../src/app/app.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { Allowance } from "../../../src/erasure/notices/allowance.ts";
import { Courier, deliveryOf } from "../../../src/erasure/notices/courier.ts";
import { NoticeQueue, retryDelay } from "../../../src/erasure/notices/queue.ts";
import { NoticeStore } from "../../../src/store/notices.ts";
import { startRecorder } from "../../support/https-recorder.js";
import { configureLethe } from "../../support/lethe.js";
import { xMatrix } from "../../support/signer.js";
import { StubHomeserver } from "../../support/stub-homeserver.js";
import { waitFor } from "../../support/wait.js";

const ALICE = "@alice:home.test";
const NEVER = new AbortController().signal;

describe("the queue", () => {
  let home, peer, lethe, app, notices, courier;

  async function open(config) {
    await courier?.close();
    await app?.stop();
    lethe.configure(config);
    app = await createApp(loadConfig(lethe.configPath), { serving: false });
    notices = new NoticeStore(app.db);
    courier = new Courier(app.config, app.key);
  }

  beforeEach(async () => {
    [home, peer] = [await new StubHomeserver().listen(), await startRecorder()];
    const outbound = { allow_networks: ["127.0.0.1"], extra_ca_paths: [peer.certificate.certPath] };
    lethe = await configureLethe(home, { outbound });
    await open({});
  });
  afterEach(async () => {
    await app.stop();
    home.close();
    peer.close();
  });

  /** Erases a user who shared a room with `peer`, and runs the erasure to its end. */
  async function erase(user = ALICE, options = { now: true }) {
    const room = home.room(10);
    room.member(`@frank:${peer.name}`, "join");
    room.member(user, "join");
    room.member(user, "leave");
    room.member("@carol:127.0.0.1:1", "invite", { sender: "@bob:home.test" });
    await app.intake.erase(user, { source: "operator", roomIds: [room.id], ...options });
    const finished = async () => (await app.jobs.runDue(NEVER).then(() => app.reports.status(user))).finished_at;
    if (options.now) await waitFor("the erasure", finished);
  }
  const deliver = () => new NoticeQueue(app, courier).runDue(NEVER);
  const queued = (user = ALICE) => notices.of(app.registry.hashOf(user));

  test("sends one signed notice to the acquainted server, audits the answer and drops the ID", async () => {
    await erase();
    const [{ sealed_id: sealed }] = await queued();
    await deliver();
    await deliver();
    expect(peer.requests).toMatchObject([{ method: "POST", json: { user_id: ALICE } }]);
    const [{ target, headers, json }] = peer.requests;
    expect(target).toBe("/_matrix/federation/unstable/org.matrix.msc2438/user/erase");
    expect(headers.authorization).toBe(xMatrix(home, peer.name, "POST", target, json));
    expect(await queued()).toMatchObject([{ recipient: peer.name, state: "acknowledged", sealed_id: null }]);
    const records = await app.audit.recordsOf(app.registry.hashOf(ALICE));
    expect(records.filter(({ type }) => type === "notice")).toMatchObject([
      { server: peer.name, outcome: "acknowledged" },
    ]);
    const { data_dir: dir } = app.config;
    const files = Buffer.concat(readdirSync(dir).map((name) => readFileSync(join(dir, name))));
    expect([ALICE, sealed].filter((text) => files.includes(text))).toEqual([]);
  });

  test("holds nothing during the grace period, or with notices off", async () => {
    await erase(ALICE, {});
    await app.jobs.runDue(NEVER);
    await open({ notices: { send: false } });
    await erase("@erin:home.test");
    expect([await queued(), await queued("@erin:home.test")]).toEqual([[], []]);
  });

  test("waits as long as it is asked to, tries a failing server once for all it is owed, and gives up in the end", async () => {
    peer.answer = () => [429, { errcode: "M_LIMIT_EXCEEDED", error: ALICE, retry_after_ms: 600_000 }];
    await erase();
    await erase("@erin:home.test");
    await deliver();
    await deliver();
    expect(peer.requests).toHaveLength(1);
    const [notice] = await queued();
    expect(notice).toMatchObject({ state: "pending", problem: "It answered 429 M_LIMIT_EXCEEDED" });
    expect(notice.next_attempt_at - notice.queued_at).toBeGreaterThanOrEqual(600_000);

    await open({ notices: { give_up_after: "1ms" } });
    await notices.makeAllDue();
    await deliver();
    expect(await queued()).toMatchObject([{ state: "given_up", sealed_id: null }]);
    expect((await app.reports.status(ALICE)).notes).toContain(`Erasure notice given up for: ${peer.name}`);
  });

  test("keeps off a private address that is not allowed, and says so", async () => {
    await open({ outbound: { allow_networks: [] } });
    await erase();
    await deliver();
    expect(peer.connections).toBe(0);
    expect((await app.reports.status(ALICE)).notes.join()).toContain("not in outbound.allow_networks");
  });

  test("withdraws the notice of an erasure that was lifted", async () => {
    await erase();
    const hash = app.registry.hashOf(ALICE);
    await app.erasures.change(async (store) =>
      store.update(hash, { state: "lifted", revision: await store.nextRevision() }),
    );
    await app.registry.sync();
    await deliver();
    expect([peer.requests, await queued()]).toEqual([[], []]);
  });

  test("tells a bridge, with its token, at an address that the guard would refuse", async () => {
    const seen = [];
    const bridge = createServer(async (request, response) => {
      seen.push([request.url, request.headers.authorization, Buffer.concat(await request.toArray()).toString()]);
      response.end("{}");
    });
    await once(bridge.listen(0, "127.0.0.1"), "listening");
    writeFileSync(join(lethe.dir, "irc.token"), "\uFEFFsesame\r\n");
    const irc = { name: "irc", url: `http://127.0.0.1:${bridge.address().port}/irc/`, hs_token_path: "irc.token" };
    await open({ outbound: { allow_networks: [] }, notices: { appservices: [irc] } });
    await erase();
    await deliver().finally(() => bridge.close());
    expect(seen).toEqual([["/irc/_matrix/app/v1/users/erase", "Bearer sesame", JSON.stringify({ user_id: ALICE })]]);
    expect(await app.reports.acknowledgedBy(app.registry.hashOf(ALICE))).toEqual(["appservice/irc"]);
  });
});

test.each([
  [200, {}, "acknowledged"],
  [200, undefined, "failed"],
  [404, undefined, "unsupported"],
  [405, { errcode: "M_UNRECOGNIZED" }, "unsupported"],
  [400, { errcode: "M_UNRECOGNIZED" }, "unsupported"],
  [401, { errcode: "M_UNAUTHORIZED" }, "failed"],
  [302, undefined, "failed"],
  [503, undefined, "failed"],
])("an answer of %i with %j counts as %s", (status, json, outcome) => {
  expect(deliveryOf({ status, headers: {}, json }).outcome).toBe(outcome);
});

test("Retry-After is read as seconds or as a date", () => {
  const wait = (value) => deliveryOf({ status: 503, headers: { "retry-after": value } }).retryAfter;
  expect(["120", "soon", "-5", "Thu, 01 Jan 1998 00:00:00 GMT"].map(wait)).toEqual([
    120_000,
    undefined,
    undefined,
    undefined,
  ]);
  expect(wait(new Date(Date.now() + 3_600_000).toUTCString()) / 3_600_000).toBeCloseTo(1, 1);
});

test("the wait doubles, up to an hour", () => {
  expect([1, 2, 3, 12, 5000].map((attempts) => retryDelay(attempts))).toEqual([2000, 4000, 8000, 3_600_000, 3_600_000]);
});

test("the allowance holds for each server and for all together, and comes back with time", () => {
  let now = 0;
  const allowance = new Allowance(2, 3, () => now);
  expect(["a", "a", "a", "b", "c"].map((server) => allowance.take(server))).toEqual([0, 0, 1_800_000, 0, 1_200_000]);
  now += 1_800_000;
  expect(allowance.take("a")).toBe(0);
});
