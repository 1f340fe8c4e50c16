import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { checkNotices } from "../../../src/cli/checks/local.ts";
import { checkPublicRoutes } from "../../../src/cli/checks/public-routes.ts";
import { loadConfig, parseConfig } from "../../../src/config/load.ts";
import { parseSigningKeys } from "../../../src/matrix/signing.ts";
import { parseAuthorization, verifyRequest } from "../../../src/matrix/x-matrix.ts";
import { request } from "../../support/http.js";
import { runCommand, startLethe } from "../../support/lethe.js";
import { freePort } from "../../support/ports.js";
import { startStubHomeserver } from "../../support/stub-admin-api.js";

let home, lethe, key;

beforeAll(async () => {
  home = await startStubHomeserver();
  [key] = parseSigningKeys(home.key.file);
  home.intercept = ({ method, url: uri, headers: { authorization } }) => {
    if (!uri.startsWith("/_matrix/")) return undefined;
    if (method === "OPTIONS") return [200, {}];
    if (!authorization?.includes("sig="))
      return [400, { errcode: "M_UNAUTHORIZED", error: "Malformed Authorization header" }];
    const { origin, destination, signatures } = parseAuthorization([authorization]);
    const isSigned = verifyRequest({ method, uri, origin, destination }, key.id, signatures[0].sig, key.publicKey);
    return isSigned ? [404, { errcode: "M_NOT_FOUND" }] : [401, { errcode: "M_UNAUTHORIZED" }];
  };
  lethe = await startLethe(home);
});
afterAll(async () => {
  await lethe.stop();
  home.close();
});

/** Checks a reverse proxy whose `route(target)` gives a URL to pass the request to, or a status to answer with. */
async function checkDoor(route) {
  const door = createServer((incoming, response) => {
    const to = route(incoming.url);
    if (typeof to === "number") return response.writeHead(to, { location: home.url + incoming.url }).end("<html>");
    const onward = forward(to, { method: incoming.method, headers: incoming.headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(onward);
  });
  await once(door.listen(0, "127.0.0.1"), "listening");
  const results = await checkOrigin(`http://127.0.0.1:${door.address().port}`);
  door.close();
  return results;
}

async function checkOrigin(origin) {
  const results = await checkPublicRoutes(loadConfig(lethe.configPath, {}), key, origin);
  return results.map(({ status, message }) => `${status}: ${message}`);
}

describe("lethe check --public", () => {
  const toLethe = (target) => lethe.url() + target;

  test("passes when everything goes through Lethe", async () => {
    expect(await checkDoor(toLethe)).toEqual([
      expect.stringMatching(/^ok: \d+ routes/),
      "ok: A signed request arrives unchanged.",
    ]);
  });

  test("names just the routes that go round it", async () => {
    const direct = /^\/_matrix\/(federation\/v2\/send_join|media\/r0\/thumbnail)\//;
    expect(await checkDoor((target) => (direct.test(target) ? home.url + target : toLethe(target)))).toEqual([
      "failed: PUT /_matrix/federation/v2/send_join/x/x goes round Lethe.",
      "failed: GET /_matrix/media/r0/thumbnail/example.org/x goes round Lethe.",
      expect.stringContaining("2 went round Lethe"),
    ]);
  });

  test("names a route that leads nowhere", async () => {
    const results = await checkDoor((target) => (target === "/_matrix/key/v2/server" ? 404 : toLethe(target)));
    expect(results[0]).toBe("failed: GET /_matrix/key/v2/server does not reach Lethe: the answer is 404.");
  });

  test("fails a reverse proxy that decodes the path", async () => {
    const results = await checkDoor((target) => toLethe(target.replace("%24", "$")));
    expect(results[1]).toMatch(/^failed: A signed request was answered with 401/);
  });

  test("only warns of an address that serves clients alone", async () => {
    const results = await checkDoor((target) => (target.startsWith("/_matrix/media/") ? toLethe(target) : 404));
    expect(results).toEqual([expect.stringMatching(/^warning: .*serves no federation/)]);
  });

  test("follows no redirect", async () => {
    home.requests.length = 0;
    expect(await checkDoor(() => 307)).toEqual([expect.stringMatching(/^failed: Nothing .* answers 307/)]);
    expect(home.requests.filter((line) => line.includes("/_matrix/federation"))).toEqual([]);
  });

  test("says when Lethe or the address is down", async () => {
    expect(await checkDoor(() => 502)).toEqual([expect.stringMatching(/^failed: .*Start Lethe/)]);
    expect(await checkOrigin(`http://127.0.0.1:${await freePort()}`)).toEqual([
      expect.stringMatching(/^failed: No answer/),
    ]);
  });

  test("refuses what is not an address", async () => {
    const { code, stderr } = await runCommand(["check", "--public", "matrix.example.org/_matrix"]);
    expect([code, stderr]).toEqual([1, expect.stringContaining("must be a URL with no path")]);
  });
});

test("a browser's preflight for old-style media passes through Lethe", async () => {
  expect((await request(lethe.url(), "OPTIONS", "/_matrix/media/v3/download/example.org/a")).status).toBe(200);
});

test.each([
  ["", true],
  ["pinned_rooms: defer", true],
  ["pinned_rooms: redact\nnotices: { pinned_rooms: refuse }", true],
  ["pinned_rooms: redact", false],
  ["notices: { pinned_rooms: redact }", false],
  ["notices: { accept: false }", false],
])("with %j, a warning that another server can close a room is %s", (more, warned) => {
  const config = parseConfig(
    `server_name: a\nsigning_key_path: k\nhomeserver: { url: "http://a" }\n${more}`,
    "lethe.yaml",
  );
  expect(checkNotices(config).warning !== undefined).toBe(warned);
});
