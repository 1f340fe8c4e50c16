import { writeFileSync } from "node:fs";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { loadAdminClient, loadMasClient } from "../../../src/app/credentials.ts";
import { Accounts, MasCredentialsMissing } from "../../../src/homeserver/accounts.ts";
import { startStubHomeserver } from "../../support/stub-admin-api.js";
import { startStubMas } from "../../support/stub-mas.js";

const WITH_MAS = ({ url }) => (url.endsWith("/auth_metadata") ? [200, { issuer: "https://mas.test/" }] : undefined);
const WITH_MAS_BEFORE_METADATA = ({ url }) =>
  url.includes("guests=true") ? [400, { errcode: "M_INVALID_PARAM" }] : undefined;

let home;
let mas;
let admin;
let ann;
let annInMas;
const clients = [];

function accountsWith(settings) {
  const client = loadMasClient({ homeserver: { mas: settings } });
  clients.push(client);
  return new Accounts(admin, client);
}

beforeEach(async () => {
  home = await startStubHomeserver();
  mas = await startStubMas((_endpoint, { localpart, erase }) =>
    Object.assign(home.accounts.get(`@${localpart}:${home.name}`), { deactivated: true, erased: erase }),
  );
  mas.paused = true;
  home.adminUserId = home.add("admin");
  [ann, annInMas] = [home.add("ann"), mas.addUser("ann")];
  admin = loadAdminClient({ homeserver: { url: home.url, admin_token_path: home.adminTokenPath } });
});
afterEach(async () => {
  await Promise.all([admin, ...clients.splice(0)].map((client) => client?.close()));
  home.close();
  mas.close();
});

test.each([
  ["its metadata", WITH_MAS],
  ["the refusal to list guests", WITH_MAS_BEFORE_METADATA],
])("a move to MAS shows in %s, and without credentials nothing is then changed", async (_name, intercept) => {
  const accounts = accountsWith(undefined);
  expect(await accounts.usesMas()).toBe(false);
  home.intercept = intercept;
  for (const change of ["lock", "unlock", "deactivate", "unlink", "actAs"]) {
    await expect(accounts[change](ann, () => {})).rejects.toBeInstanceOf(MasCredentialsMissing);
  }
  expect(home.changes()).toEqual([]);
  expect((await admin.listAccounts(false, 0)).accounts).toHaveLength(2);
});

test("a homeserver that cannot say how users sign in is not taken for one without MAS", async () => {
  home.intercept = ({ url }) => (url.endsWith("/auth_metadata") ? [502, {}] : undefined);
  await expect(accountsWith(mas.settings).deactivate(ann)).rejects.toThrow("502");
  expect([home.changes(), mas.changes()]).toEqual([[], []]);
});

describe("under MAS", () => {
  let accounts;
  beforeEach(() => {
    home.intercept = WITH_MAS;
    accounts = accountsWith(mas.settings);
  });

  test("a lock is made there, and says whether it changed anything", async () => {
    expect([await accounts.lock(ann), await accounts.lock(ann), await accounts.isLocked(ann)]).toEqual([
      true,
      false,
      true,
    ]);
    expect(mas.signIn(annInMas)).toBeUndefined();
    expect([await accounts.unlock(ann), await accounts.unlock(ann)]).toEqual([true, false]);
    expect(mas.signIn(annInMas)).toBeDefined();
    expect(home.changes()).toEqual([]);
  });

  test("an account that was deactivated without erasure is erased", async () => {
    mas.deactivate(annInMas, false);
    await mas.runQueue();
    expect(await accounts.deactivate(ann)).toMatchObject({ pending: true });
    expect(await accounts.isErased(ann)).toBe(false);
    await mas.runQueue();
    expect(await accounts.isErased(ann)).toBe(true);
  });

  test.each(["bridged_ann", "Ann"])("%s, whom MAS does not hold, is left to the homeserver", async (localpart) => {
    const other = home.add(localpart);
    expect(await accounts.deactivate(other)).toMatchObject({ pending: false });
    expect([await accounts.isErased(other), await accounts.unlink(other)]).toEqual([true, 0]);
    await expect(accounts.actAs(other, () => {})).rejects.toThrow("no such account");
    expect(mas.changes()).toEqual([]);
  });

  test("the admin token's own account is neither locked nor deactivated", async () => {
    mas.addUser("admin");
    await expect(accounts.lock(home.adminUserId)).rejects.toThrow("another admin's token");
    await expect(accounts.deactivate(home.adminUserId)).rejects.toThrow("another admin's token");
    expect(mas.changes()).toEqual([]);
  });

  test("every page of links is removed, and nobody else's", async () => {
    const bob = mas.addUser("bob");
    for (let at = 0; at < 120; at++) mas.add("upstream-oauth-links", { user_id: annInMas, subject: String(at) });
    expect(await accounts.unlink(ann)).toBe(122);
    expect([...mas.held["upstream-oauth-links"].values()].map(({ user_id }) => user_id)).toEqual([bob]);
  });

  test("a session is revoked though the work fails, and Lethe signs in again when MAS forgets it", async () => {
    const work = () => {
      mas.adminTokens.clear();
      throw new Error("failed");
    };
    await expect(accounts.actAs(ann, work)).rejects.toThrow("failed");
    expect([...mas.held["personal-sessions"].values()]).toMatchObject([{ revoked_at: expect.any(String) }]);
  });

  test.each([
    ["a wrong client", () => ({ client_id: "other" }), /check client_id/],
    ["no token endpoint", () => ({ url: `${mas.url}/other` }), /token_url/],
    ["no admin API", () => ({ url: `${mas.url}/other`, token_url: `${mas.url}/oauth2/token` }), /adminapi/],
  ])("%s is explained, and is not taken for a missing account", async (_name, changes, advice) => {
    await expect(accountsWith({ ...mas.settings, ...changes() }).deactivate(ann)).rejects.toThrow(advice);
    expect(home.changes()).toEqual([]);
  });
});

describe("the admin token", () => {
  const acceptOnly = (token, status) => {
    home.intercept = ({ headers }) => (headers.authorization === `Bearer ${token}` ? undefined : [status, {}]);
  };

  test.each([
    [401, /no longer accepts/],
    [403, /not a server admin/],
  ])(
    "is reported after a %i, through a file that is empty meanwhile, until it is replaced",
    async (status, problem) => {
      expect(await admin.tokenProblem()).toBeUndefined();
      acceptOnly("new", status);
      expect(await admin.tokenProblem()).toMatch(problem);
      writeFileSync(home.adminTokenPath, "");
      expect(await admin.tokenProblem()).toMatch(problem);
      writeFileSync(home.adminTokenPath, "\ufeffnew\r\n");
      expect(await admin.tokenProblem()).toBeUndefined();
    },
  );

  test("is not blamed for an outage, a refused request or a member's token", async () => {
    acceptOnly("other", 502);
    expect(await admin.tokenProblem()).toBeUndefined();
    acceptOnly("other", 403);
    await expect(admin.roomState("!room:example.org")).rejects.toThrow("403");
    acceptOnly("other", 401);
    await expect(admin.call({ action: "ask", path: "/", token: "member" })).rejects.toThrow("401");
    expect(admin.token.problem).toBeUndefined();
  });
});
