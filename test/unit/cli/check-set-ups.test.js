import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { runChecks } from "../../../src/cli/checks/run.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { parseSigningKeys } from "../../../src/matrix/signing.ts";
import { configureLethe, startLethe } from "../../support/lethe.js";
import { startStubHomeserver } from "../../support/stub-admin-api.js";
import { startStubMas } from "../../support/stub-mas.js";

const UNRECOGNIZED = [404, { errcode: "M_UNRECOGNIZED" }];
let home, federationOnly, mas, answers;

beforeAll(async () => {
  [home, federationOnly, mas] = await Promise.all([startStubHomeserver(), startStubHomeserver(), startStubMas()]);
  home.intercept = ({ url }) => Object.entries(answers).find(([start]) => url.startsWith(start))?.[1];
  federationOnly.intercept = (request) =>
    /^\/_matrix\/(federation|key)/.test(request.url) ? home.intercept(request) : UNRECOGNIZED;
});
beforeEach(() => {
  const [key] = parseSigningKeys(home.key.file);
  answers = {
    "/_matrix/key/v2/server": [200, { server_name: home.name, verify_keys: { [key.id]: { key: key.publicKey } } }],
    "/_matrix/key/v2/query": [200, { server_keys: [] }],
    "/_matrix/federation/v1/media": [401, { errcode: "M_UNAUTHORIZED" }],
    "/_matrix/client/versions": [200, {}],
    "/_matrix/client/v1/auth_metadata": UNRECOGNIZED,
  };
});
afterAll(() => {
  for (const server of [home, federationOnly, mas.server]) server.close();
});

/** Each check's status and message, by its name. */
async function check(homeserver = {}) {
  const { configPath } = await configureLethe(home, { homeserver, notices: { pinned_rooms: "redact" } });
  const results = await runChecks(loadConfig(configPath, {}));
  return Object.fromEntries(results.map(({ name, status, message }) => [name, `${status}: ${message}`]));
}
const remarks = (results) => Object.values(results).filter((line) => !line.startsWith("ok"));

test("a homeserver with one listener passes without a remark", async () => {
  expect(remarks(await check({ complete_polled_erasures: true }))).toEqual([]);
});

test("separate listeners are told to set client_url, and then pass", async () => {
  expect((await check({ url: federationOnly.url }))["admin token"]).toMatch(/^failed: .*Set homeserver.client_url/);
  expect((await check({ client_url: federationOnly.url }))["client API"]).toMatch(/^failed: .*does not serve clients/);
  expect(remarks(await check({ url: federationOnly.url, client_url: home.url }))).toEqual([]);
});

test("a homeserver.url that leads to Lethe fails", async () => {
  const lethe = await startLethe(home);
  expect((await check({ url: lethe.url() })).homeserver).toMatch(/^failed: .*leads to Lethe/);
  await lethe.stop();
});

test("a homeserver without a notary passes, and one without media is warned of", async () => {
  answers["/_matrix/key/v2/query"] = UNRECOGNIZED;
  answers["/_matrix/federation/v1/media"] = UNRECOGNIZED;
  const results = await check();
  expect(results["other servers' keys"]).toMatch(/^ok: .*fetches them itself/);
  expect(results.media).toMatch(/^warning: .*serves no media/);
});

test("under MAS, credentials are asked for and then tried", async () => {
  expect((await check({ mas: mas.settings })).accounts).toMatch(/^warning: .*does not use/);
  answers["/_matrix/client/v1/auth_metadata"] = [200, { issuer: mas.url }];
  expect((await check()).accounts).toMatch(/^warning: .*Set homeserver.mas/);
  expect((await check({ mas: { ...mas.settings, client_id: "another" } })).accounts).toMatch(/^failed: .*client_id/);
  expect((await check({ mas: mas.settings, admin_token_path: undefined })).accounts).toMatch(
    /^failed: .*admin_token_path/,
  );
  expect(remarks(await check({ mas: mas.settings }))).toEqual([]);
  const results = await check({ mas: mas.settings, complete_polled_erasures: true });
  expect(results["polled erasures"]).toMatch(/^warning: .*every deactivation/);
});
