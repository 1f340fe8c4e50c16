// The rules in config/, in the real programs, before servers that only say who they are and what they were asked.
import { once } from "node:events";
import { createServer } from "node:http";
import { posix } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../support/certificates.js";
import { shippedRules, startReverseProxy, USUAL_RULES } from "../support/front-door.js";
import { request } from "../support/http.js";
import { freePort } from "../support/ports.js";

const urls = {};
const servers = [];

beforeAll(async () => {
  for (const name of ["home", "other", "federation", "client"]) {
    const server = createServer(async (incoming, response) => {
      const bytes = Buffer.concat(await incoming.toArray()).length;
      response.end(JSON.stringify({ name, target: incoming.url, bytes, headers: incoming.headers }));
    });
    await once(server.listen(await freePort(), "127.0.0.1"), "listening");
    servers.push(server);
    urls[name] = `http://127.0.0.1:${server.address().port}`;
  }
});
afterAll(() => {
  for (const server of servers) server.close();
});

const LOGIN = "/_matrix/client/v3/login";
/** Operators' own rules. Each also gives signing in to another service, as for Matrix Authentication Service. */
const SET_UPS = [
  {
    name: "nginx with regex locations",
    program: "nginx",
    own: ({ home, other }) => `location ~ ^${LOGIN} { proxy_pass ${other}; }\n${USUAL_RULES.nginx(home)}`,
  },
  {
    name: "nginx with prefix locations, and federation sent to a worker",
    program: "nginx",
    own: ({ home, other }) => `location / { proxy_pass ${home}; }
      location ^~ /_matrix/federation/v1/event/ { proxy_pass ${home}; }
      location ${LOGIN} { proxy_pass ${other}; }`,
  },
  {
    name: "Caddy with reverse_proxy lines",
    program: "caddy",
    own: ({ home, other }) => `reverse_proxy ${LOGIN} ${other}\n${USUAL_RULES.caddy(home)}`,
  },
  {
    name: "Caddy with handle blocks, and federation sent to a worker",
    program: "caddy",
    own: ({ home, other }) =>
      Object.entries({ "/_matrix/federation/v1/event/*": home, "/_matrix/*": home, [LOGIN]: other, "": home })
        .map(([path, url]) => `handle ${path} {\nreverse_proxy ${url}\n}`)
        .join("\n"),
  },
  ...[false, true].map((secure) => ({
    name: `Traefik ${secure ? "with" : "without"} TLS`,
    program: "traefik",
    secure,
    own: ({ home, other }) => [
      { rule: "PathPrefix(`/`)", url: home },
      { rule: `Path(\`${LOGIN}\`)`, url: other },
    ],
  })),
];

const FOR_THE_HOMESERVER = [
  "GET /_matrix/client/v3/sync?since=s1&filter=%7B%7D",
  "GET /_matrix/client/v1/media/download/example.org/abc",
  "GET /_matrix/client/v3/directory/room/%23federation%3Aexample.org?next=/_matrix/federation/",
  "GET /_synapse/admin/v2/users",
  "POST /_synapse/mas/provision_user",
  "GET /_synapse/client/oidc/callback",
  "GET /_matrix/static/client/login/",
  "GET /_matrix/consent?v=1",
  "GET /_matrix/identity/v2",
  "POST /_matrix/media/v3/upload?filename=download",
  "PUT /_matrix/media/v3/upload/example.org/download",
  "POST /_matrix/media/v1/create",
  "GET /_matrix/media/v3/config",
  "GET /_matrix/media/r0/preview_url?url=a/download/b",
  "OPTIONS /_matrix/media/v3/download/example.org/abc",
  "OPTIONS /_matrix/media/r0/thumbnail/example.org/abc",
];
const FOR_FEDERATION = [
  "GET /_matrix/federation/v1/version",
  "GET /_matrix/federation/v1/event/%24a%2Fb%2Bc",
  "GET /_matrix/federation/v1/event/%24a%2F%2Fb",
  "GET /_matrix/federation/v1/make_join/%21r%3Aa/@u:a?ver=1&ver=12",
  "GET /_matrix/federation/v1/backfill/!r:a?v=%24a%2Bb&limit=1",
  "GET /_matrix/federation/v1/state_ids/%21r%3Aa/?event_id=$a",
  "PUT /_matrix/federation/v2/send_join/%21r%3Aa/%24e?omit_members=true",
  "POST /_matrix/key/v2/query",
  "GET /_matrix/key/v2/server",
  "GET /_matrix/media/v3/download/example.org/abc/a%20b.png",
  "GET /_matrix/media/r0/thumbnail/example.org/abc?width=1&height=1",
];
const FOR_THE_CLIENT_LISTENER = [
  "GET /_lethe/client/v1/export",
  "POST /_matrix/client/v3/account/deactivate",
  "POST /_matrix/client/api/v1/createRoom",
  "POST /_matrix/client/v3/knock/%21r%3Aa",
  "PUT /_matrix/client/r0/rooms/%21r%3Aa/state/m.room.name/",
  "PUT /_matrix/client/v3/rooms/%21r%3Aa/send/m.room.message/a%2F..%2F..%2F..%2F..%2F..%2Fsync",
];

/** Ways to write `path` so that a reverse proxy might read it as another. */
function spellingsOf(path) {
  const ups = path.split("/").length - 2;
  const climbs = ["/..", "%2F..", "%2f%2e%2e", "/%2E%2E", "/.%2e"];
  const escaped = (at) => `${path.slice(0, at)}%${path.charCodeAt(at).toString(16)}${path.slice(at + 1)}`;
  return [
    ...climbs.flatMap((up) => [
      `${path}${up.repeat(ups)}%2Fclient%2Fversions`,
      `${path}${up.repeat(ups)}/media/v3/upload`,
      `${path}${up.repeat(ups + 1)}/_synapse/client/x`,
      `${path}${up.repeat(ups)}/client/v3/account/deactivate`,
      `/_matrix/client${up}${path.slice("/_matrix".length)}`,
    ]),
    ...Array.from(path.slice(1), (_, at) => escaped(at + 1)),
    ...["//", "/./"].flatMap((slash) => [path.replace("/", slash), path.replaceAll("/", slash)]),
    `${path}?/_matrix/client/`,
    `${path}#/../../../../client/`,
    `${path};/_matrix/client/`,
    `http://example.org${path}`,
  ];
}

const SHIELDED = /^(?:http:\/\/[^/]*)?\/_matrix\/(?:federation\/|key\/|media\/\w+\/(?:download|thumbnail)\/)/;
/** Synapse reads a path as it came. Something behind the proxy might decode and resolve it. */
const isShielded = (target) => SHIELDED.test(target) || SHIELDED.test(posix.normalize(percentDecode(target)));

async function spellingsThatGetRound(door) {
  const paths = ["/_matrix/federation/v1/event/e", "/_matrix/key/v2/server", "/_matrix/media/v3/download/a/b"];
  const found = [];
  for (const target of paths.flatMap(spellingsOf)) {
    const { json } = await request(door.url, "GET", target);
    if (["home", "other"].includes(json?.name) && isShielded(json.target)) found.push(target);
  }
  return found;
}

describe.each(SET_UPS)("$name", ({ program, own, secure }) => {
  let door;
  beforeAll(async () => {
    const tls = secure ? await selfSignedCertificate() : undefined;
    const rules = shippedRules(program, urls);
    door = await startReverseProxy(program, { port: await freePort(), rules, own: own(urls), tls });
  });
  afterAll(() => door?.stop());

  test.each([
    ["home", FOR_THE_HOMESERVER],
    ["other", [`POST ${LOGIN}`]],
    ["federation", FOR_FEDERATION],
    ["client", FOR_THE_CLIENT_LISTENER],
  ])("gives %s its requests, byte for byte", async (name, requests) => {
    for (const line of requests) {
      const [method, target] = line.split(" ");
      expect((await request(door.url, method, target)).json, line).toMatchObject({ name, target });
    }
  });

  test("lets no spelling of a federation path get round Lethe", async () => {
    expect(await spellingsThatGetRound(door)).toEqual([]);
  });

  // Traefik does not take this for a client's path in the first place.
  if (program !== "traefik") {
    test("does not let the admin API pass for a client's path", async () => {
      const target = `/_synapse/admin/v1/fetch_event/${"%2F..".repeat(4)}%2F_matrix%2Fclient%2Fx`;
      expect((await request(door.url, "GET", target)).json.name).toBe("federation");
    });
  }

  test("sends federation nowhere else while Lethe is down", async () => {
    const rules = shippedRules(program, { federation: `http://127.0.0.1:${await freePort()}` });
    const tls = secure ? await selfSignedCertificate() : undefined;
    const orphan = await startReverseProxy(program, { port: await freePort(), rules, own: own(urls), tls });
    expect((await request(orphan.url, "GET", "/_matrix/federation/v1/event/e")).status).toBe(502);
    await orphan.stop();
  });

  test("gives Lethe a large transaction with its signature and the caller's address", async () => {
    const headers = { authorization: 'X-Matrix origin="a",key="ed25519:1",sig="s"' };
    const body = Buffer.alloc(13 * 2 ** 20, " ");
    const { json } = await request(door.url, "PUT", "/_matrix/federation/v1/send/1", { headers, body });
    expect(json).toMatchObject({ name: "federation", bytes: body.length });
    expect(json.headers).toMatchObject({ ...headers, "x-forwarded-for": "127.0.0.1" });
  });
});

test("control: some of those spellings get round plain nginx locations", async () => {
  const own = `location ~ ^/_matrix/(federation|key|media/v3/download)/ { proxy_pass ${urls.federation}; }
    location / { proxy_pass ${urls.home}; }`;
  const door = await startReverseProxy("nginx", { port: await freePort(), own });
  expect(await spellingsThatGetRound(door)).toContain("/_matrix/key/v2/server%2F..%2F..%2F..%2Fclient%2Fversions");
  await door.stop();
});
