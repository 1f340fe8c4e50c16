// A real Dendrite on loopback. It has the methods of a test Synapse, less the admin API.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { REGISTRATION_SECRET } from "./client.js";
import { withDatabase } from "./database.js";
import { Homeserver } from "./homeserver.js";
import { freePort } from "./ports.js";
import { startProcess } from "./processes.js";
import { signingKey } from "./signer.js";
import { PEERS } from "./synapse-install.js";
import { waitFor } from "./wait.js";

const PACKAGE = "github.com/matrix-org/dendrite/cmd/dendrite@v0.13.8";
const BINARY = join(PEERS, "dendrite", "dendrite");
const DATABASES = {
  room_server: "database",
  federation_api: "database",
  key_server: "database",
  media_api: "database",
  sync_api: "database",
  user_api: "account_database",
  relay_api: "database",
  mscs: "database",
};

/** Builds Dendrite into .peers, unless it is there. */
export function installDendrite() {
  if (existsSync(BINARY)) return;
  console.log(`Building ${PACKAGE}`);
  try {
    execFileSync("go", ["install", PACKAGE], {
      stdio: "inherit",
      env: { ...process.env, GOBIN: join(PEERS, "dendrite") },
    });
  } catch (cause) {
    throw new Error("Could not build Dendrite, which needs Go and a C compiler", { cause });
  }
}

export async function startDendrite(config) {
  installDendrite();
  const [publicPort, port] = [await freePort(), await freePort()];
  const server = new Dendrite(`127.0.0.1:${publicPort}`, port);
  await server.launch(publicPort, config);
  return server;
}

function pemKey() {
  const key = signingKey();
  const lines = ["-----BEGIN MATRIX PRIVATE KEY-----", `Key-ID: ${key.id}`, "", key.seed.toString("base64")];
  return { ...key, file: [...lines, "-----END MATRIX PRIVATE KEY-----", ""].join("\n") };
}

const EVENTS = `FROM roomserver_events JOIN roomserver_rooms USING (room_nid) JOIN roomserver_event_json USING (event_nid)
  WHERE room_id = ?`;

class Dendrite extends Homeserver {
  constructor(name, port) {
    super(name, port, pemKey());
    // No key servers and no identity servers are named, so it has nobody to call but the servers in its rooms.
    this.config = {
      version: 2,
      global: {
        server_name: name,
        private_key: this.keyPath,
        trusted_third_party_id_servers: [],
        report_stats: { enabled: false },
        jetstream: { storage_path: this.dir, in_memory: true },
        cache: { max_size_estimated: "64mb" },
      },
      client_api: {
        registration_disabled: true,
        registration_shared_secret: REGISTRATION_SECRET,
        rate_limiting: { enabled: false },
      },
      federation_api: { disable_tls_validation: true, key_perspectives: [], prefer_direct_fetch: true },
      media_api: { base_path: join(this.dir, "media") },
      user_api: { bcrypt_cost: 4 },
      logging: [{ type: "std", level: process.env.DENDRITE_LOG_LEVEL ?? "warn" }],
    };
    const fileOf = (component) => join(this.dir, `${component}.db`);
    for (const [component, setting] of Object.entries(DATABASES)) {
      this.configure({ [component]: { [setting]: { connection_string: `file:${fileOf(component)}` } } });
    }
    // The last two are for features that are off, and are never made.
    this.databasePaths = Object.keys(DATABASES).slice(0, -2).map(fileOf);
  }

  spawn() {
    const args = ["--config", this.configPath, "--http-bind-address", new URL(this.url).host];
    return startProcess(BINARY, args, { cwd: this.dir });
  }

  /** Dendrite joins with the whole state, but answers before the part of it that serves clients has heard of the room. */
  async fullyJoined(roomId) {
    const timeline = "SELECT 1 FROM syncapi_output_room_events_topology WHERE room_id = ?";
    const isThere = () => withDatabase(join(this.dir, "sync_api.db"), (db) => db.prepare(timeline).get(roomId));
    await waitFor("the join to reach Dendrite's timeline", isThere);
  }

  events(roomId) {
    const rows = this.query(`SELECT event_id, event_json ${EVENTS} ORDER BY depth, event_nid`, roomId);
    return rows.map(({ event_id, event_json }) => ({ ...JSON.parse(event_json), event_id }));
  }

  newestEventId(roomId) {
    return this.query(`SELECT event_id ${EVENTS} AND sent_to_output ORDER BY depth DESC, event_id LIMIT 1`, roomId)[0]
      ?.event_id;
  }

  rejected(roomId) {
    return this.query(`SELECT event_id ${EVENTS} AND is_rejected`, roomId).map((row) => row.event_id);
  }

  logs() {
    return this.process.stdout + this.process.stderr;
  }
}
