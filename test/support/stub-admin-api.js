// The little of a homeserver that these tests need: accounts, as Synapse's admin API shows them, and no rooms.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { scratchDir } from "./processes.js";
import { signingKey } from "./signer.js";

const NOT_FOUND = [404, { errcode: "M_NOT_FOUND", error: "Not found" }];

/** Fits `startLethe`. `intercept(request)` may answer first with `[status, json]`, and may take its time. */
export async function startStubHomeserver() {
  const adminTokenPath = join(scratchDir("stub"), "admin.token");
  writeFileSync(adminTokenPath, "stub-token\n");
  const home = {
    name: "example.org",
    key: signingKey(),
    adminTokenPath,
    accounts: new Map(),
    requests: [],
    mostAtOnce: 0,
    intercept: () => undefined,
    add(localpart, fields) {
      const name = `@${localpart}:${home.name}`;
      home.accounts.set(name, { name, deactivated: false, erased: false, uploads: 0, ...fields });
      return name;
    },
    changes: () => home.requests.filter((line) => !line.startsWith("GET")),
    close: () => server.close().closeAllConnections(),
  };
  let underWay = 0;
  const server = createServer(async (request, response) => {
    home.requests.push(`${request.method} ${decodeURIComponent(request.url)}`);
    home.mostAtOnce = Math.max(home.mostAtOnce, ++underWay);
    const [status, json] = (await home.intercept(request)) ?? (await answer(home, request));
    underWay--;
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(json));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  home.url = `http://127.0.0.1:${server.address().port}`;
  return home;
}

async function answer({ accounts, adminUserId }, request) {
  const { method, url } = request;
  const { pathname, searchParams: query } = new URL(url, "http://stub");
  if (pathname === "/_matrix/federation/v1/version") return [200, { server: { name: "stub" } }];
  const [, , , , resource, id, detail] = pathname.split("/").map(decodeURIComponent);
  if (pathname.endsWith("/account/whoami") && adminUserId) return [200, { user_id: adminUserId }];
  if (resource === "users" && id === undefined) {
    const shown = (account) => !account.unlisted && (!account.is_guest || query.get("guests") !== "false");
    const listed = [...accounts.values()].filter(
      (account) => shown(account) && String(account.deactivated) === query.get("deactivated"),
    );
    const end = Number(query.get("from")) + Number(query.get("limit"));
    return [
      200,
      { users: listed.slice(query.get("from"), end), next_token: end < listed.length ? String(end) : undefined },
    ];
  }
  if (detail === "memberships") return [200, { memberships: {} }];
  if (detail === "joined_rooms") return [200, { joined_rooms: [] }];
  const account = accounts.get(id);
  if (!account) return NOT_FOUND;
  if (resource === "deactivate") {
    Object.assign(account, { deactivated: true, erased: true });
    return [200, { id_server_unbind_result: "success" }];
  }
  if (method === "PUT") Object.assign(account, JSON.parse(Buffer.concat(await request.toArray())));
  if (detail !== "media") return [200, account];
  if (method === "GET") return [200, { total: account.uploads, media: [] }];
  const total = Math.min(account.uploads, 100);
  account.uploads -= total;
  return [200, { total }];
}
