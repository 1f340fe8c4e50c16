// Synapse as it is often deployed. Each has a `federationUrl` for `homeserver.url`, and `close` stops all its parts.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "./client.js";
import { startReverseProxy } from "./front-door.js";
import { request } from "./http.js";
import { freePort } from "./ports.js";
import { startPostgres } from "./postgres.js";
import { startProcess } from "./processes.js";
import { CLIENT_SCOPE, startStubMas } from "./stub-mas.js";
import { Synapse } from "./synapse.js";
import { PYTHON } from "./synapse-install.js";
import { waitFor } from "./wait.js";

const listener = (port, ...names) => ({ port, bind_addresses: ["127.0.0.1"], type: "http", resources: [{ names }] });
const proxyTo = (port) => `proxy_pass http://127.0.0.1:${port}; proxy_http_version 1.1;`;

/** `configure(home, port)` gives its settings. Whatever is pushed to `home.parts` is stopped with it. */
async function launch(configure) {
  const [publicPort, port] = [await freePort(), await freePort()];
  const home = new Synapse(`127.0.0.1:${publicPort}`, port);
  const closeItself = home.close.bind(home);
  home.parts = [];
  home.close = () => Promise.all([closeItself(), ...home.parts.map((stop) => stop())]);
  home.federationUrl = home.url;
  await home.launch(publicPort, await configure(home, port));
  home.admin = await home.register("admin", { admin: true });
  writeFileSync(home.adminTokenPath, home.admin.token, { mode: 0o600 });
  return home;
}

async function putBehindNginx(home, own) {
  const nginx = await startReverseProxy("nginx", { port: await freePort(), own });
  home.parts.push(nginx.stop);
  home.federationUrl = nginx.url;
}

/** Delegates to a stub of Matrix Authentication Service, `home.mas`. Users have a `masId`. */
export function startSynapseWithMas(config) {
  return launch(async (home) => {
    const tell = async (endpoint, body) => {
      const headers = { authorization: `Bearer ${mas.sharedSecret}` };
      const { status, text } = await request(home.url, "POST", `/_synapse/mas/${endpoint}`, { headers, body });
      if (status >= 300) throw new Error(`${endpoint}: ${status} ${text}`);
    };
    const mas = await startStubMas(tell);
    home.mas = mas;
    home.parts.push(() => mas.close());
    home.register = async (localpart, { admin, displayName } = {}) => {
      const masId = mas.addUser(localpart);
      await tell("provision_user", { localpart, set_displayname: displayName, set_emails: [`${localpart}@mail.test`] });
      await tell("upsert_device", { localpart, device_id: "PHONE" });
      const scopes = [CLIENT_SCOPE, "urn:matrix:client:device:PHONE", ...(admin ? ["urn:synapse:admin:*"] : [])];
      const token = mas.signIn(masId, scopes.join(" "));
      return Object.assign(new Client(home, `@${localpart}:${home.name}`, token), { masId });
    };
    const delegation = { enabled: true, endpoint: mas.url, secret: mas.sharedSecret };
    return { ...config, matrix_authentication_service: delegation };
  });
}

/** Federation has a port of its own, where nginx blocks the key notary. */
export async function startSynapseWithoutNotary(config) {
  const federationPort = await freePort();
  const home = await launch((_home, port) => ({
    ...config,
    listeners: [listener(port, "client"), listener(federationPort, "federation")],
  }));
  await putBehindNginx(
    home,
    `location = /_matrix/client/versions { return 200; }
    location /_matrix/key/v2/query { return 404; }
    location ~ ^/_matrix/(federation|key/v2/server) { ${proxyTo(federationPort)} }
    location / { return 404; }`,
  );
  return home;
}

/** Synapse's manual, "Workers": the federation routes that a generic worker can take, less those that no test uses. */
const FOR_WORKERS =
  "^/_matrix/(key/v2/query|federation/v[12]/" +
  "(event|state|state_ids|backfill|get_missing_events|event_auth|query|make_join|send_join|send|user/devices)/)";

/** On PostgreSQL and Redis. One worker answers other servers, and another writes events and sends them. */
export async function startSynapseWithWorkers() {
  const [redisPort, replicationPort, readerPort, writerPort] = await Promise.all([1, 2, 3, 4].map(freePort));
  const postgres = await startPostgres();
  const redis = startProcess("redis-server", ["--bind", "127.0.0.1", "--port", String(redisPort), "--save", ""]);
  const isReady = () => redis.output().includes("Ready to accept");
  await waitFor("Redis (apt install redis-server)", isReady, { giveUp: redis.whyEnded });
  const at = (port) => ({ host: "127.0.0.1", port });
  const home = await launch((_home, port) => ({
    listeners: [listener(port, "client", "federation"), listener(replicationPort, "replication")],
    database: { name: "psycopg2", args: { ...at(postgres.port), user: "lethe", database: "postgres" } },
    redis: { enabled: true, ...at(redisPort) },
    instance_map: { main: at(replicationPort), writer: at(writerPort) },
    stream_writers: { events: "writer" },
    federation_sender_instances: ["writer"],
  }));
  home.parts.push(
    () => postgres.stop(),
    () => redis.stop("SIGKILL"),
  );
  await Promise.all([
    startWorker(home, "reader", listener(readerPort, "federation")),
    startWorker(home, "writer", listener(writerPort, "replication")),
  ]);
  await putBehindNginx(
    home,
    `location ~ ${FOR_WORKERS} { ${proxyTo(readerPort)} add_header x-worker reader; }
    location / { ${proxyTo(new URL(home.url).port)} }`,
  );
  return home;
}

async function startWorker(home, name, workerListener) {
  const app = "synapse.app.generic_worker";
  const file = join(home.dir, `${name}.yaml`);
  writeFileSync(file, JSON.stringify({ worker_app: app, worker_name: name, worker_listeners: [workerListener] }));
  const worker = startProcess(PYTHON, ["-m", app, "-c", home.configPath, "-c", file], { cwd: home.dir });
  home.parts.push(() => worker.stop("SIGKILL"));
  const isUp = async () => (await request(`http://127.0.0.1:${workerListener.port}`, "GET", "/health")).status === 200;
  await waitFor(`the worker ${name}`, isUp, { timeout: 180_000, giveUp: worker.whyEnded });
}
