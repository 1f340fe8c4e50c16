// The client listener when an answer is lost, and on replicas that share PostgreSQL but no disk.
import { once } from "node:events";
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { PASSWORD } from "../support/client.js";
import { path, request } from "../support/http.js";
import { configureLethe } from "../support/lethe.js";
import { startPostgres } from "../support/postgres.js";
import { scratchDir } from "../support/processes.js";
import { unique } from "../support/story.js";
import { clientListener, viaLethe } from "../support/stub-client-api.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";
import { readExport } from "../support/zip.js";

const DEACTIVATE = "/_matrix/client/v3/account/deactivate";
const proxies = [];
let home;
let postgres;

beforeAll(async () => {
  [home, postgres] = await Promise.all([startSynapse(), startPostgres()]);
});
afterAll(async () => {
  await Promise.all(proxies.map((lethe) => lethe.kill()));
  await Promise.all([home?.close(), postgres?.stop()]);
});

async function configure(config) {
  proxies.push(await configureLethe(home, { ...(await clientListener()), ...config }));
  return proxies.at(-1);
}

const askToBeErased = (lethe, user, password = PASSWORD) =>
  viaLethe(lethe, user, "POST", DEACTIVATE, {
    erase: true,
    auth: { type: "m.login.password", identifier: { type: "m.id.user", user: user.id }, password },
  });

test.each([
  ["with an admin token", {}],
  ["without one", { admin_token_path: undefined }],
])("a crash before Synapse's answer arrives loses no erasure and invents none, %s", async (_, homeserver) => {
  const withheld = [];
  const line = createServer(async (incoming, response) => {
    const { method, url, headers } = incoming;
    const body = method === "GET" ? undefined : Buffer.concat(await incoming.toArray());
    const { status, bytes } = await request(home.url, method, url, { headers, body });
    if (url === DEACTIVATE) withheld.push(status);
    else response.writeHead(status, { "content-type": "application/json" }).end(bytes);
  });
  await once(line.listen(0, "127.0.0.1"), "listening");
  const lethe = await configure({ homeserver: { ...homeserver, url: `http://127.0.0.1:${line.address().port}` } });
  await lethe.start();
  const [user, mistyped] = [await home.register(unique("alice")), await home.register(unique("mia"))];
  const lost = Promise.allSettled([askToBeErased(lethe, user), askToBeErased(lethe, mistyped, "wrong")]);
  await waitFor("Synapse's answers", () => withheld.length === 2);
  expect(withheld.sort()).toEqual([200, 401]);
  await lethe.kill();
  await lost;
  await mistyped.call("POST", "/logout", {});

  await lethe.start();
  await waitFor("the erasure", async () => (await lethe.metric("lethe_erasures", { state: "grace" })) > 0);
  expect(JSON.parse(await lethe.must("status", user.id, "--json")).state).toBe("grace");
  expect((await lethe.run("status", mistyped.id)).stderr).toMatch(/not been erased/);
  await lethe.kill();
  line.close();
});

test("replicas share consent and the rate limit, and each serves the export", async () => {
  const notice = join(scratchDir("notice"), "notice.txt");
  writeFileSync(notice, "We keep little.");
  const shared = {
    database_url: await postgres.createDatabase(),
    grace_period: "1s",
    consent: { version: 1, notice_path: notice, public_url: "https://matrix.example.org" },
  };
  const [one, two] = [await configure(shared), await configure(shared)];
  await one.start();
  mkdirSync(two.config.data_dir, { mode: 0o700 });
  copyFileSync(join(one.config.data_dir, "secret"), join(two.config.data_dir, "secret"));
  await two.start();

  const user = await home.register(unique("alice"));
  const room = await user.createRoom();
  const target = path`/_matrix/client/v3/rooms/${room}/send/m.room.message`;
  const send = (lethe) => viaLethe(lethe, user, "POST", target, { msgtype: "m.text", body: "hello" });
  const link = new URL((await send(one)).json.consent_uri);
  await viaLethe(two, undefined, "POST", link.pathname + link.search, "choice=agree&version=1");
  expect((await send(one)).status).toBe(200);
  expect(await one.metric("lethe_consent_users", { state: "agreed" })).toBe(1);

  const requests = await Promise.all(
    [one, two].map((lethe) => viaLethe(lethe, user, "POST", "/_lethe/client/v1/export")),
  );
  expect(requests.map(({ status }) => status).sort()).toEqual([202, 429]);
  for (const lethe of [one, two]) {
    const download = () => viaLethe(lethe, user, "GET", "/_lethe/client/v1/export/download");
    await waitFor("the export", async () => (await download()).status === 200);
    expect((await readExport((await download()).bytes)).rows.at(-1).text).toBe("hello");
  }

  expect((await askToBeErased(two, user)).status).toBe(200);
  await waitFor(
    "the erasure to complete",
    async () => (await one.metric("lethe_erasures", { state: "complete" })) === 1,
  );
  expect(JSON.parse(await one.must("consent", "status", "--json"))).toMatchObject({ agreed: 0, withdrawn: 0 });
  expect(one.logs() + two.logs()).not.toMatch(/"level":"(warn|error)"/);
});

test("a server that knows the user only from a direct chat gets a notice, however quickly she is out of it", async () => {
  const peer = await startSynapse();
  onTestFinished(() => peer.close());
  const [alice, frank] = [await home.register(unique("alice")), await peer.register("frank")];
  const chat = await frank.createRoom(12);
  await alice.join(chat, peer);
  await home.fullyJoined(chat);
  const hasLeft = async () => (await frank.state(chat)).some(({ content }) => content.membership === "leave");
  const line = createServer(async (incoming, response) => {
    const { method, url, headers } = incoming;
    const body = method === "GET" ? undefined : Buffer.concat(await incoming.toArray());
    const { status, bytes } = await request(home.url, method, url, { headers, body });
    if (url === DEACTIVATE) await waitFor("her leave", hasLeft);
    response.writeHead(status).end(bytes);
  });
  await once(line.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void line.close());
  const lethe = await configure({
    grace_period: "0",
    homeserver: { url: `http://127.0.0.1:${line.address().port}`, poll_interval: "1h" },
    outbound: { allow_networks: ["127.0.0.1"], extra_ca_paths: [peer.tap.certificate.certPath] },
  });
  await lethe.start();

  expect((await askToBeErased(lethe, alice)).status).toBe(200);
  const notices = () => peer.tap.exchanges.filter(({ target }) => target.endsWith("/user/erase"));
  await expect.poll(notices, { timeout: 60_000 }).toMatchObject([{ requestText: expect.stringContaining(alice.id) }]);
});
