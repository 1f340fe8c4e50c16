import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { path, request } from "../../support/http.js";
import { startLethe } from "../../support/lethe.js";
import { scratchDir } from "../../support/processes.js";
import { RemoteServer, V1 } from "../../support/remote-server.js";
import { StubHomeserver } from "../../support/stub-homeserver.js";

const [ALICE, BOB] = ["@alice:home.test", "@bob:home.test"];
const UNRECOGNIZED = [404, { errcode: "M_UNRECOGNIZED", error: "Unrecognized request" }];

/** The admin API of a homeserver on which Alice has 700 uploads, and that is too old to say whose a file is. */
function admin({ target }) {
  const { pathname, searchParams } = new URL(target, "http://home.test");
  if (pathname.endsWith("/v3/users")) return [200, { users: [] }];
  if (pathname.includes("/v2/users/")) return [200, { name: ALICE, erased: false, deactivated: false }];
  if (pathname.endsWith("/memberships")) return [200, { memberships: {} }];
  if (!pathname.endsWith("/media")) return UNRECOGNIZED;
  const from = Number(searchParams.get("from"));
  const to = Math.min(from + Number(searchParams.get("limit")), 700);
  const media = Array.from({ length: to - from }, (_, index) => ({ media_id: `hers${from + index}` }));
  return [200, { media, next_token: to < 700 ? to : undefined }];
}

let home, lethe, stranger, answer;

beforeAll(async () => {
  home = await new StubHomeserver().listen();
  home.adminTokenPath = join(scratchDir("token"), "admin.token");
  writeFileSync(home.adminTokenPath, "token\n");
  home.intercept = (asked, response) => {
    const [status, json] = answer?.(asked) || (asked.target.startsWith("/_synapse/") ? admin(asked) : []);
    return status && response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(json));
  };
  lethe = await startLethe(home);
  await lethe.erase(ALICE);
  stranger = new RemoteServer("stranger.test", home, { url: lethe.url() });
});
beforeEach(() => {
  answer = undefined;
});
afterAll(async () => {
  await lethe?.kill();
  home.close();
});

test("an erased user's account does not exist, and the others' in the same query do", async () => {
  answer = ({ target, body }) => {
    if (!target.endsWith("/account_status")) return false;
    const status = (id) => ([ALICE, BOB].includes(id) ? { exists: true, deactivated: false } : { exists: false });
    return [
      200,
      { account_statuses: Object.fromEntries(JSON.parse(body).user_ids.map((id) => [id, status(id)])), failures: [] },
    ];
  };
  const uri = "/_matrix/federation/unstable/org.matrix.msc3720/query/account_status";
  expect((await stranger.ask("POST", uri, { user_ids: [ALICE, BOB] })).json).toEqual({
    account_statuses: { [ALICE]: { exists: false }, [BOB]: { exists: true, deactivated: false } },
    failures: [],
  });
});

test("another user's keys in the same query keep their numbers", async () => {
  const keys = { DEVICE: { unsigned: { weight: 0.5 } } };
  answer = ({ target, body }) => {
    if (!target.endsWith("/keys/query")) return false;
    const asked = Object.keys(JSON.parse(body).device_keys);
    return [200, { device_keys: Object.fromEntries(asked.map((id) => [id, [ALICE, BOB].includes(id) ? keys : {}])) }];
  };
  const { json } = await stranger.ask("POST", `${V1}/user/keys/query`, { device_keys: { [ALICE]: [], [BOB]: [] } });
  expect(json).toEqual({ device_keys: { [ALICE]: {}, [BOB]: keys } });
});

test("a server that the homeserver refuses is still refused", async () => {
  const denied = { errcode: "M_FORBIDDEN", error: "Federation denied" };
  answer = ({ target, origin }) =>
    target.includes("/user/devices/") && (origin === home.name ? [200, {}] : [403, denied]);
  expect(await stranger.get(path`/user/devices/${ALICE}`)).toMatchObject({ status: 403, json: denied });
});

const serveFiles = ({ target }) => target.includes("/download/") && [200, "file"];

test("where the homeserver cannot say whose a file is, every page of the list from the cut-off counts", async () => {
  answer = serveFiles;
  const statuses = [];
  for (const id of ["hers0", "hers499", "hers699", "his"])
    statuses.push((await stranger.get(`/media/download/${id}`)).status);
  expect(statuses).toEqual([404, 404, 404, 200]);
  for (const id of ["hers0", "his"])
    expect((await request(lethe.url(), "GET", `${V1}/media/download/${id}`)).status).toBe(401);
});

test("a file whose uploader cannot be checked is not served", async () => {
  answer = (asked) =>
    serveFiles(asked) || (asked.target.includes("/v1/media/home.test/") && [401, { errcode: "M_UNKNOWN_TOKEN" }]);
  expect((await stranger.get("/media/download/unseen")).status).toBe(502);
});
