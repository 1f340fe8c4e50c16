// What else Synapse sends through `https_proxy`. It trusts only Lethe's authority, so none of this can go round Lethe.
import { afterAll, beforeAll, expect, test } from "vitest";
import { startEgress } from "../support/egress.js";
import { path, request } from "../support/http.js";
import { startRecorder } from "../support/https-recorder.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";

const CLIENT = "http://127.0.0.1/client";
let home, lethe, web, bob;

function pages(base) {
  const json = { "content-type": "application/json" };
  const downloads = `/_matrix/media/v3/download/${new URL(base).host}`;
  const provider = {
    issuer: base,
    authorization_endpoint: `${base}/authorize`,
    token_endpoint: `${base}/token`,
    userinfo_endpoint: `${base}/userinfo`,
    jwks_uri: `${base}/keys`,
    response_types_supported: ["code"],
  };
  return {
    "/_matrix/push/v1/notify": [200, { rejected: [] }, json],
    "/article": [200, "<html><head><title>Allotments</title></head></html>", { "content-type": "text/html" }],
    "/.well-known/openid-configuration": [200, provider, json],
    "/token": [200, { access_token: "from-the-provider", token_type: "Bearer" }, json],
    "/userinfo": [200, { sub: "erin" }, json],
    "/_matrix/federation/v1/media/download/moved": [404, { errcode: "M_UNRECOGNIZED" }, json],
    [`${downloads}/moved`]: [307, "", { location: `${base}/files/moved` }],
    "/files/moved": [200, { text: "Allotments" }, json],
    "/id/_matrix/identity/v2/3pid/unbind": [200, {}, json],
  };
}

beforeAll(async () => {
  [home, web] = await Promise.all([startSynapse(), startRecorder()]);
  const issuer = `https://${web.name}`;
  web.answer = ({ target }) => pages(issuer)[target.split("?")[0]] ?? [404, {}];
  const user_mapping_provider = { config: { localpart_template: "{{ user.sub }}" } };
  lethe = await startEgress(home, [web.certificate], {
    push: { enabled: true },
    url_preview_enabled: true,
    url_preview_ip_range_blacklist: home.config.ip_range_blacklist,
    public_baseurl: `${home.url}/`,
    sso: { client_whitelist: [CLIENT] },
    oidc_providers: [
      {
        idp_id: "test",
        idp_name: "Test",
        issuer,
        client_id: "a",
        client_secret: "b",
        scopes: ["profile"],
        user_mapping_provider,
      },
    ],
  });
  bob = await home.register("bob");
});

afterAll(() => Promise.all([lethe?.kill(), home?.close(), web?.close()]));

const preview = (server) =>
  bob.call("GET", path`/_matrix/client/v1/media/preview_url?url=${`https://${server.name}/article`}`);

test("push reaches its gateway", async () => {
  const dave = await home.register("dave");
  const room = await bob.createRoom(12);
  await dave.join(room);
  const pusher = { kind: "http", app_id: "test", app_display_name: "Test", device_display_name: "Test", lang: "en" };
  const data = { url: `https://${web.name}/_matrix/push/v1/notify` };
  await bob.call("POST", "/pushers/set", { ...pusher, pushkey: "key", data });
  await dave.say(room, "ping");
  await waitFor("the push", () => web.requests.some(({ json }) => json?.notification?.content?.body === "ping"));
  expect(await lethe.metric("lethe_egress_requests_total", { outcome: "other" })).toBeGreaterThan(0);
});

test("a link is previewed, unless its site's certificate is wrong", async () => {
  expect(await preview(web)).toMatchObject({ "og:title": "Allotments" });
  const untrusted = await startRecorder();
  try {
    await expect(preview(untrusted)).rejects.toMatchObject({ status: 502 });
    expect(untrusted.requests).toEqual([]);
  } finally {
    untrusted.close();
  }
});

test("a user signs in through OIDC", async () => {
  const start = await request(home.url, "GET", path`/_matrix/client/v3/login/sso/redirect?redirectUrl=${CLIENT}`);
  const state = new URL(start.headers.location).searchParams.get("state");
  const cookie = start.headers["set-cookie"].map((line) => line.split(";")[0]).join("; ");
  const target = path`/_synapse/client/oidc/callback?code=granted&state=${state}`;
  const callback = await request(home.url, "GET", target, { headers: { cookie } });
  const token = new URL(callback.headers.location).searchParams.get("loginToken");
  const login = await request(home.url, "POST", "/_matrix/client/v3/login", { body: { type: "m.login.token", token } });
  expect(login.json.user_id).toBe(`@erin:${home.name}`);
  expect(web.requests.find(({ target }) => target === "/userinfo").headers.authorization).toBe(
    "Bearer from-the-provider",
  );
});

test("a download follows another server's redirect", async () => {
  expect(await bob.call("GET", `/_matrix/client/v1/media/download/${web.name}/moved`)).toEqual({ text: "Allotments" });
});

test("an address is unbound at an identity server whose URL has a path", async () => {
  const address = { medium: "email", address: "bob@example.org", id_server: `${web.name}/id` };
  expect(await bob.call("POST", "/account/3pid/unbind", address)).toEqual({ id_server_unbind_result: "success" });
});
