import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../../support/certificates.js";
import { request } from "../../support/http.js";
import { configureLethe, runCommand } from "../../support/lethe.js";
import { startStubHomeserver } from "../../support/stub-admin-api.js";
import { waitFor } from "../../support/wait.js";

const VERSION = "/_matrix/federation/v1/version";

let home;
let lethe;

beforeEach(async () => {
  home = await startStubHomeserver();
  lethe = await configureLethe(home);
});
afterEach(async () => {
  await lethe.kill();
  home.close();
});

const readyz = async () => (await request(lethe.url("metrics"), "GET", "/readyz")).status;
const countsOf = async () => JSON.parse(await lethe.must("status", "--json")).erasures;

function adminCall(path, body) {
  const token = readFileSync(join(lethe.config.data_dir, "admin-api.token"), "utf8").trim();
  return request(lethe.url("admin"), "POST", `/_lethe/v1${path}`, {
    body,
    headers: { authorization: `Bearer ${token}` },
  });
}

/** Makes the homeserver keep requests for `target` waiting, until the function that this returns is called. */
function hold(target) {
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  home.intercept = ({ url }) => (url.startsWith(target) ? released : undefined);
  return release;
}

test("lethe rooms refuses what names no room, rather than say that the room is not affected", async () => {
  const refusal = async (room) => lethe.run("rooms", room).then(({ code, stderr }) => `${code} ${stderr}`);
  expect(await refusal("general")).toMatch(/^1 .*is not a room ID/);
  expect(await refusal("#room:example.org")).toMatch(/^1 .*has no room with the alias/);
});

test("a receipt does not say that nothing remains of a user who is only shielded, or no longer", async () => {
  const carol = "@carol:remote.example";
  const summary = () => lethe.must("receipt", carol, "--out", join(lethe.dir, "receipt.json"));
  await lethe.erase(carol);
  expect(await summary()).toContain("Remaining:\n  The user is only shielded");
  await lethe.must("cancel", carol);
  expect(await summary()).toContain("Remaining:\n  The erasure was lifted");
});

describe("lethe erase", () => {
  test("asks first, and takes silence for a no", async () => {
    const alice = home.add("alice");
    const erase = (input) => runCommand(["erase", alice, "--config", lethe.configPath], { input });
    expect(await erase("")).toMatchObject({ code: 1, stderr: expect.stringContaining("cannot be undone") });
    expect((await countsOf()).grace).toBe(0);
    expect(await erase("y\n")).toMatchObject({ code: 0, stdout: expect.stringContaining("unless cancelled") });
  });

  test("with no server running stores a file's users for the next start", async () => {
    const users = Array.from({ length: 120 }, (_, n) => home.add(`user${n}`));
    const file = join(lethe.dir, "requests.csv");
    writeFileSync(
      file,
      Buffer.from(`\ufeffdate;user\r\n${users.map((id) => `2026-01-02;${id}\r\n`).join("")}`, "utf16le"),
    );
    const { code, stderr } = await lethe.run("erase", "--file", file, "--yes");
    expect(code).toBe(0);
    expect(stderr).toMatch(/^No Lethe is running/);
    await lethe.start();
    expect((await adminCall("/status", { user_id: users[119] })).json).toMatchObject({
      shielded: true,
      state: "grace",
    });
  });

  test("refuses to open a store of its own beside a running server whose data_dir it cannot see", async () => {
    await lethe.start();
    lethe.configure({ data_dir: join(lethe.dir, "elsewhere") });
    const { code, stderr } = await lethe.run("erase", home.add("alice"), "--yes");
    expect(code).toBe(1);
    expect(stderr).toContain("with the same config");
  });
});

describe("lethe serve", () => {
  test.each([
    [{ mod: "observe" }, 'Did you mean "mode"?'],
    [{ signing_key_path: "lethe.yaml" }, "Cannot use the signing key"],
    [
      { listen: { federation: { tls: { certificate_path: "signing.key", key_path: "signing.key" } } } },
      "must be a PEM",
    ],
  ])("does not start with %j", async (config, message) => {
    lethe.configure(config);
    const { code, stderr } = await lethe.run("serve");
    expect(code).toBe(1);
    expect(stderr).toContain(message);
    expect(stderr).not.toMatch(/^\s+at /m);
  });

  test("ends with advice if a port is taken", async () => {
    lethe.configure({ listen: { admin: { port: Number(new URL(home.url).port) } } });
    expect(await lethe.run("serve")).toMatchObject({ code: 1, stderr: expect.stringContaining("Change listen.admin") });
  });

  test("is not ready on a new store until it has polled, and needs no poll to restart", async () => {
    const earlier = home.add("alice", { deactivated: true, erased: true });
    const release = hold("/_synapse/admin/v3/users");
    await lethe.start({ until: "/healthz" });
    expect(await readyz()).toBe(503);
    release();
    await waitFor("readiness", async () => (await readyz()) === 200);
    expect((await adminCall("/status", { user_id: earlier })).json.shielded).toBe(true);
    hold("/_synapse/admin/v3/users");
    await lethe.restart({});
  });

  test("on SIGTERM stops taking connections, finishes what is under way and exits", async () => {
    await lethe.start();
    const release = hold(VERSION);
    const underWay = request(lethe.url(), "GET", VERSION, { headers: { connection: "keep-alive" } });
    await waitFor("the request to arrive", () => home.requests.includes(`GET ${VERSION}`));
    const exited = lethe.stop();
    await waitFor("/readyz to fail", async () => (await readyz()) === 503);
    await expect(request(lethe.url(), "GET", VERSION)).rejects.toThrow("ECONNREFUSED");
    release();
    expect((await underWay).json).toEqual({ server: { name: "stub" } });
    expect(await exited).toMatchObject({ code: 0, stderr: expect.stringContaining("Lethe has stopped") });
  });

  test("cuts off a request that outlasts shutdown_timeout", async () => {
    lethe.configure({ shutdown_timeout: "200ms" });
    await lethe.start();
    hold(VERSION);
    const cutOff = expect(request(lethe.url(), "GET", VERSION)).rejects.toThrow();
    await waitFor("the request to arrive", () => home.requests.includes(`GET ${VERSION}`));
    expect((await lethe.stop()).code).toBe(0);
    await cutOff;
  });

  test("takes up a renewed certificate on every listener, and keeps the old one while the pair is mismatched", async () => {
    const [old, renewed] = [await selfSignedCertificate(), await selfSignedCertificate(["matrix.example.org"])];
    const tls = { certificate_path: old.certPath, key_path: old.keyPath };
    lethe.configure({ listen: { federation: { tls }, admin: { tls }, metrics: { tls } } });
    await lethe.start();
    const serves = async ({ cert }) => {
      const prints = Object.values(lethe.config.listen).map(async ({ host, port }) => {
        const socket = connect({ host, port, rejectUnauthorized: false });
        await once(socket, "secureConnect");
        const { fingerprint256 } = socket.getPeerCertificate();
        socket.destroy();
        return fingerprint256;
      });
      return (await Promise.all(prints)).every((print) => print === new X509Certificate(cert).fingerprint256);
    };
    copyFileSync(renewed.certPath, old.certPath);
    await waitFor("the mismatch to be noticed", () => lethe.logs().includes("must be a PEM certificate and its"));
    expect(await serves(old)).toBe(true);
    copyFileSync(renewed.keyPath, old.keyPath);
    await waitFor("the new certificate", () => serves(renewed));
    expect(await lethe.run("status"), "the command line reaches it too").toMatchObject({ code: 0, stderr: "" });
  });

  test("loses no acknowledged erasure to kill -9 under load", async () => {
    const acknowledged = [];
    for (let round = 1; round <= 3; round++) {
      await lethe.start();
      const load = Array.from({ length: 8 }, async () => {
        for (;;) {
          const id = home.add(`user${home.accounts.size}`);
          if ((await adminCall("/erase", { user_ids: [id] })).status === 200) acknowledged.push(id);
          await request(lethe.url(), "GET", VERSION);
        }
      });
      const ended = Promise.allSettled(load);
      await waitFor("some erasures", () => acknowledged.length >= round * 25, { interval: 5 });
      await lethe.kill();
      await ended;
    }
    await lethe.start();
    for (const id of acknowledged) expect((await adminCall("/status", { user_id: id })).json.shielded, id).toBe(true);
    await lethe.must("audit", "verify");
  });

  test("stops serving when its database file is deleted, and does not start on an empty one", async () => {
    await lethe.start();
    for (const suffix of ["", "-wal", "-shm"]) rmSync(join(lethe.config.data_dir, `lethe.db${suffix}`));
    await waitFor("/readyz to fail", async () => (await readyz()) === 503);
    expect((await adminCall("/erase", { user_ids: [home.add("alice")] })).status).toBe(500);
    await lethe.stop();
    expect(await lethe.run("serve")).toMatchObject({ code: 1, stderr: expect.stringContaining("would be forgotten") });
  });
});
