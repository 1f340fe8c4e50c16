import { readFileSync } from "node:fs";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { parse } from "yaml";
// The build, since features are found by listing its directories.
import { createApp } from "../../../src/app/app.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { Poller } from "../../../src/erasure/poller.ts";
import { configureLethe } from "../../support/lethe.js";
import { startStubHomeserver } from "../../support/stub-admin-api.js";
import { waitFor } from "../../support/wait.js";

const NOW = { source: "operator", now: true };
const LATER = { source: "operator" };
const DAY = 86_400_000;
const NEVER = new AbortController().signal;

let home;
let lethe;
let app;
let alice;

async function open(config) {
  await app?.stop();
  lethe.configure(config);
  app = await createApp(loadConfig(lethe.configPath), { serving: false });
}

beforeEach(async () => {
  home = await startStubHomeserver();
  alice = home.add("alice", { uploads: 250 });
  lethe = await configureLethe(home);
  await open({});
});
afterEach(async () => {
  await app.stop();
  home.close();
});

const rowOf = (userId) => app.erasures.get(app.registry.hashOf(userId));
const stepOf = async (userId, step) => (await app.reports.status(userId)).steps.find(({ name }) => name === step);
const poll = () => new Poller(app, app.adminClient, app.intake).poll(NEVER);
const workUntil = (condition) => waitFor("the jobs", () => app.jobs.runDue(NEVER).then(condition), { timeout: 45_000 });
const reaches = (userId, state) => workUntil(async () => (await rowOf(userId)).state === state);

describe("the grace period", () => {
  test("shields at once and destroys nothing, and a cancel lifts it", async () => {
    await app.intake.erase(alice, LATER);
    await app.jobs.runDue(NEVER);
    expect(app.registry.find(alice).lifted).toBe(false);
    await app.intake.cancel(alice);
    await app.intake.cancel(alice);
    expect(app.registry.find(alice).lifted).toBe(true);
    expect(await rowOf(alice)).toMatchObject({ state: "lifted", sealed_id: null, next_run_at: null });
    expect(home.changes()).toEqual([]);
    const records = await app.audit.recordsOf(app.registry.hashOf(alice));
    expect(records.map(({ type }) => type).filter((type) => type !== "step")).toEqual(["erasure", "cancel"]);
  });

  test("is not put off by a repeated request, but --now ends it, and then it is too late to cancel", async () => {
    await app.intake.erase(alice, LATER);
    const { cut_off, due_at } = await rowOf(alice);
    await app.intake.erase(alice, LATER);
    expect(await rowOf(alice)).toMatchObject({ cut_off, due_at });
    await app.intake.erase(alice, NOW);
    await reaches(alice, "complete");
    expect(home.accounts.get(alice)).toMatchObject({ erased: true, uploads: 0 });
    await expect(app.intake.cancel(alice)).rejects.toThrow("too late");
    await app.intake.erase(alice, NOW);
    expect(await rowOf(alice)).toMatchObject({ cut_off, state: "complete", sealed_id: null });
  });

  test("starts afresh, with a new cut-off, for a user who is erased again after a cancel", async () => {
    await app.intake.erase(alice, LATER);
    const { cutOff } = app.registry.find(alice);
    await app.intake.cancel(alice);
    await app.intake.erase(alice, LATER);
    expect(app.registry.find(alice).lifted).toBe(false);
    expect(app.registry.find(alice).cutOff).toBeGreaterThan(cutOff);
  });

  test("can be cancelled for an account that the homeserver has erased, which stays shielded", async () => {
    await open({ homeserver: { complete_polled_erasures: true } });
    Object.assign(home.accounts.get(alice), { deactivated: true, erased: true });
    await app.intake.erase(alice, { source: "client" });
    await app.intake.cancel(alice);
    await poll();
    await workUntil(async () => (await rowOf(alice)).sealed_id === null);
    expect(await rowOf(alice)).toMatchObject({ state: "shielded", due_at: null });
  });
});

describe("the irreversible steps", () => {
  test("go on for the others when one user's fail, and are retried", async () => {
    const bridged = home.add("bridged");
    const failure = [404, { errcode: "M_UNKNOWN", error: `No row found for ${bridged}` }];
    home.intercept = ({ url }) => (url.includes("deactivate/%40bridged") ? failure : undefined);
    await app.intake.erase([bridged, alice], NOW);
    await reaches(alice, "complete");
    const detail = "The homeserver failed to deactivate the account (404 M_UNKNOWN)";
    expect(await stepOf(bridged, "deactivate")).toMatchObject({ state: "failed", detail });
    expect((await stepOf(bridged, "uploads")).state).toBe("pending");
    home.intercept = () => undefined;
    await reaches(bridged, "complete");
  });

  test("wait for the user to leave their rooms", async () => {
    home.intercept = ({ url }) =>
      url.endsWith("joined_rooms") ? [200, { joined_rooms: ["!r:example.org"] }] : undefined;
    await app.intake.erase(alice, NOW);
    await workUntil(async () => (await stepOf(alice, "uploads")).state === "done");
    expect(await stepOf(alice, "leave")).toMatchObject({ state: "waiting", detail: "Still joined to 1 room" });
    expect((await stepOf(alice, "purge")).state).toBe("pending");
  });

  test("stop if the account is reactivated between two of them", async () => {
    const reactivate = async () => void Object.assign(home.accounts.get(alice), { deactivated: false, erased: false });
    vi.spyOn(
      app.steps.find(({ name }) => name === "unbind"),
      "run",
    ).mockImplementation(reactivate);
    await app.intake.erase(alice, NOW);
    await reaches(alice, "lifted");
    expect(home.accounts.get(alice).uploads).toBe(250);
  });

  test("spare someone who registers a mistyped name later", async () => {
    await app.intake.erase("@alcie:example.org", NOW);
    const newcomer = home.add("alcie");
    await app.jobs.runDue(NEVER);
    expect(await rowOf(newcomer)).toMatchObject({ state: "shielded", sealed_id: null });
    expect(home.changes()).toEqual([]);
  });

  test("spare them after a repeated request too, but not once they are erased themselves", async () => {
    for (let count = 0; count < 2; count++) await app.intake.erase("@alcie:example.org", NOW);
    const newcomer = home.add("alcie");
    await workUntil(async () => (await rowOf(newcomer)).sealed_id === null);
    expect(home.changes()).toEqual([]);
    await app.intake.erase(newcomer, NOW);
    await reaches(newcomer, "complete");
    expect((await stepOf(newcomer, "settle")).state).toBe("done");
  });

  test("run again for a reactivated account that is erased before a poll has noticed", async () => {
    await app.intake.erase(alice, NOW);
    await reaches(alice, "complete");
    Object.assign(home.accounts.get(alice), { deactivated: false, erased: false, uploads: 1 });
    await app.intake.erase(alice, NOW);
    await poll();
    expect(app.registry.find(alice).lifted).toBe(false);
    await reaches(alice, "complete");
    expect(home.accounts.get(alice)).toMatchObject({ erased: true, uploads: 0 });
  });

  test("purge a room again that an earlier erasure purged and the reactivated user joined again", async () => {
    let held = true;
    const state = [{ type: "m.room.member", state_key: alice, sender: alice, content: {} }];
    home.intercept = ({ method, url }) => {
      if (!url.includes("/rooms/") || url.endsWith("/delete_status")) return undefined;
      if (method === "DELETE") held = false;
      return held || method === "DELETE" ? [200, { state }] : undefined;
    };
    for (let count = 0; count < 2; count++) {
      held = true;
      Object.assign(home.accounts.get(alice), { deactivated: false, erased: false });
      await poll();
      await app.intake.erase(alice, { ...NOW, roomIds: ["!r:remote.example"] });
      await reaches(alice, "complete");
      expect(held).toBe(false);
    }
  });

  test("do not deactivate the account whose token they run on", async () => {
    home.intercept = ({ url }) => (url.endsWith("/whoami") ? [200, { user_id: alice }] : undefined);
    await app.intake.erase(alice, NOW);
    await workUntil(async () => (await stepOf(alice, "deactivate")).state === "failed");
    expect((await stepOf(alice, "deactivate")).detail).toContain("another admin's token");
    expect(home.changes()).toEqual([]);
  });

  test("are not for remote users", async () => {
    await app.intake.erase("@carol:remote.example", { source: "notice", now: true });
    expect(await rowOf("@carol:remote.example")).toMatchObject({ state: "shielded", sealed_id: null });
    expect(home.requests).toEqual([]);
  });

  test("are left for the operator without an admin token, and done once there is one", async () => {
    await open({ homeserver: { admin_token_path: undefined } });
    await app.intake.erase(alice, NOW);
    await reaches(alice, "manual");
    expect(await lethe.must("status", alice)).toMatch(/FOR YOU +Deactivate and erase the account/);
    expect((await rowOf(alice)).sealed_id).toBeNull();
    await open({ homeserver: { admin_token_path: home.adminTokenPath } });
    await app.intake.erase(alice, NOW);
    await reaches(alice, "complete");
    expect(home.accounts.get(alice).uploads).toBe(0);
  });

  test("never run in observe mode, and the cut-off comes when enforcing does", async () => {
    await open({ mode: "observe" });
    await app.intake.erase(alice, NOW);
    await app.erasures.update(app.registry.hashOf(alice), { next_run_at: 0 });
    await app.jobs.runDue(NEVER);
    expect(await app.reports.status(alice)).toMatchObject({ shielded: false, cut_off: null });
    expect(home.requests).toEqual([]);
    const switchedAt = Date.now();
    await open({ mode: "enforce" });
    await reaches(alice, "complete");
    expect(app.registry.find(alice).cutOff).toBeGreaterThanOrEqual(switchedAt);
  });

  test.each([
    ["--now", NOW, 0],
    ["a whole grace period", LATER, 30 * DAY],
  ])("wait from the switch to enforcing, for a polled erasure that was later given %s", async (_, options, wait) => {
    await open({ mode: "observe" });
    await app.intake.record([alice], { source: "poll" });
    await app.erasures.update(app.registry.hashOf(alice), { requested_at: Date.now() - 10 * DAY });
    await app.intake.erase(alice, options);
    await app.erasures.beginEnforcing(Date.now());
    const { cut_off, due_at } = await rowOf(alice);
    expect(due_at - cut_off).toBe(wait);
  });

  test("do not hold up the shield when the homeserver is down", async () => {
    home.intercept = () => [502, {}];
    await app.intake.erase(alice, NOW);
    expect(app.registry.find(alice).lifted).toBe(false);
    expect((await stepOf(alice, "settle")).state).toBe("failed");
    home.intercept = () => undefined;
    await reaches(alice, "complete");
  });
});

describe("polling", () => {
  test("reads every page, one at a time, and takes only erased accounts", async () => {
    const ids = Array.from({ length: 2500 }, (_, n) =>
      home.add(`u${n}`, { deactivated: true, erased: n % 100 === 99 }),
    );
    await poll();
    expect(ids.filter((id) => app.registry.find(id))).toEqual(ids.filter((_, n) => n % 100 === 99));
    expect(home.requests).toHaveLength(3);
    expect(home.requests[0]).toMatch(/deactivated=true.*&locked=true&guests=true/);
    expect(home.mostAtOnce).toBe(1);
  });

  test("never takes a missing row for a reactivation, and lifts on the homeserver's word alone", async () => {
    const account = Object.assign(home.accounts.get(alice), { deactivated: true, erased: true });
    await poll();
    await app.jobs.shield(app.registry.hashOf(alice));
    expect((await rowOf(alice)).sealed_id).toBeNull();
    account.unlisted = true;
    await poll();
    expect(app.registry.find(alice).lifted).toBe(false);
    Object.assign(account, { unlisted: false, deactivated: false });
    await poll();
    expect(app.registry.find(alice).lifted).toBe(false);
    account.erased = false;
    await poll();
    expect(app.registry.find(alice).lifted).toBe(true);
  });

  test("does not take an active account in its grace period for a reactivated one", async () => {
    await app.intake.erase(alice, LATER);
    await poll();
    expect(app.registry.find(alice).lifted).toBe(false);
  });

  test("waits out a rate limit, and fails on an answer it cannot read", async () => {
    home.intercept = () =>
      home.requests.length < 3 ? [429, { errcode: "M_LIMIT_EXCEEDED", retry_after_ms: 1 }] : undefined;
    await poll();
    home.intercept = () => [200, { users: [{ name: alice }] }];
    await expect(poll()).rejects.toThrow("not understood");
  });
});

describe("the admin API", () => {
  const call = (method, url, payload, token = app.secrets.adminToken) =>
    app.admin.inject({ method, url, payload, headers: token ? { authorization: `Bearer ${token}` } : {} });
  const errorOf = async (pending) => `${(await pending).statusCode} ${(await pending).json().errcode}`;
  const description = parse(readFileSync(new URL("../../../docs/admin-api.openapi.yaml", import.meta.url), "utf8"));
  const operations = Object.entries(description.paths).flatMap(([url, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), url]),
  );

  test("has exactly the routes that its description has, and each needs the token", async () => {
    await app.admin.ready();
    const routes = app.admin.printRoutes({ commonPrefix: false }).match(/\b(GET|POST|PUT|DELETE)\b/g);
    expect(operations).toHaveLength(routes.length);
    for (const [method, url] of operations) {
      expect(app.admin.hasRoute({ method, url }), url).toBe(true);
      expect(await errorOf(call(method, url, undefined, ""))).toBe("401 M_MISSING_TOKEN");
      expect(await errorOf(call(method, url, undefined, "wrong"))).toBe("401 M_UNKNOWN_TOKEN");
    }
  });

  test("answers with the fields that its description has", async () => {
    const { ErasureSummary, Erasure } = description.components.schemas;
    const [erasure] = (await call("POST", "/_lethe/v1/erase", { user_ids: [alice] })).json().erasures;
    expect(Object.keys(erasure).sort()).toEqual(
      Object.keys({ ...ErasureSummary.properties, ...Erasure.allOf[1].properties }).sort(),
    );
  });

  test("answers bad input with a Matrix error, and erases nobody", async () => {
    expect(await errorOf(call("POST", "/_lethe/v1/erase", "{"))).toBe("400 M_NOT_JSON");
    expect(await errorOf(call("POST", "/_lethe/v1/erase", { user_ids: [alice, "bob"] }))).toBe("400 M_BAD_JSON");
    expect(await errorOf(call("POST", "/_lethe/v1/erase", { user_ids: [alice], dry_run: true }))).toBe(
      "400 M_BAD_JSON",
    );
    expect(await errorOf(call("POST", "/_lethe/v1/erase", "x".repeat(9 << 20)))).toBe("413 M_TOO_LARGE");
    expect(await errorOf(call("POST", "/_lethe/v1/cancel", { user_id: alice }))).toBe("404 M_NOT_FOUND");
    expect(await errorOf(call("GET", "/nothing"))).toBe("404 M_UNRECOGNIZED");
    expect(app.registry.size).toBe(0);
  });
});
