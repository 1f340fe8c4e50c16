// A real Synapse on loopback:
//
//   const [home, stranger] = await Promise.all([startSynapse(), startSynapse()]);
//   const lethe = await startLethe(home);
//   const bob = await home.register("bob");
//   const room = await bob.createRoom(12);
//   await (await stranger.register("carol")).join(room, home);
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { REGISTRATION_SECRET } from "./client.js";
import { Homeserver } from "./homeserver.js";
import { path } from "./http.js";
import { freePort } from "./ports.js";
import { startProcess } from "./processes.js";
import { PYTHON, TEMPLATE_DATABASE } from "./synapse-install.js";
import { waitFor } from "./wait.js";

export const ALL_BUT_LOOPBACK = [
  ...["0.0.0.0/2", "64.0.0.0/3", "96.0.0.0/4", "112.0.0.0/5", "120.0.0.0/6", "124.0.0.0/7", "126.0.0.0/8"],
  ...["128.0.0.0/1", "::/0"],
];
const FREE = { per_second: 10_000, burst_count: 10_000 };
const NO_RATE_LIMITS = {
  rc_message: FREE,
  rc_registration: FREE,
  rc_room_creation: FREE,
  rc_joins_per_room: FREE,
  rc_profile: FREE,
  rc_login: { address: FREE, account: FREE, failed_attempts: FREE },
  rc_joins: { local: FREE, remote: FREE },
  rc_invites: { per_room: FREE, per_user: FREE, per_issuer: FREE },
  rc_federation: { window_size: 1000, sleep_limit: 10_000, sleep_delay: 1, reject_limit: 10_000, concurrent: 100 },
};

/**
 * `config` is merged over the test settings, and `undefined` restores Synapse's default (`{ rc_federation: undefined }`).
 * It may be a function of the server's name. `env` is added to the process's environment. `host` may be
 * "localhost", for rules that tell servers apart by host. With a whole `name`, peers need a proxy to find it.
 */
export async function startSynapse(config = {}, { env, host = "127.0.0.1", name } = {}) {
  const [publicPort, port] = [await freePort(), await freePort()];
  const server = new Synapse(name ?? `${host}:${publicPort}`, port, env);
  await server.launch(publicPort, typeof config === "function" ? config(server.name) : config);
  server.admin = await server.register("admin", { admin: true });
  writeFileSync(server.adminTokenPath, `${server.admin.token}\n`, { mode: 0o600 });
  return server;
}

/** For a set-up that `startSynapse` cannot make: `launch` it, and give it an `admin`. */
export class Synapse extends Homeserver {
  /** A `Client` with admin rights, whose token is in `adminTokenPath`. */
  admin;

  constructor(name, port, env) {
    super(name, port);
    const file = (base) => join(this.dir, base);
    this.env = env;
    this.adminTokenPath = file("admin.token");
    this.databasePath = file("homeserver.db");
    this.databasePaths = [this.databasePath];
    this.logPath = file("homeserver.log");
    this.config = {
      server_name: this.name,
      report_stats: false,
      signing_key_path: this.keyPath,
      macaroon_secret_key: "test-macaroon-secret",
      registration_shared_secret: REGISTRATION_SECRET,
      bcrypt_rounds: 4,
      media_store_path: file("media"),
      log_config: file("log.yaml"),
      database: { name: "sqlite3", args: { database: this.databasePath } },
      listeners: [
        { port, bind_addresses: ["127.0.0.1"], type: "http", resources: [{ names: ["client", "federation"] }] },
      ],
      trusted_key_servers: [],
      federation_verify_certificates: false,
      ip_range_blacklist: ALL_BUT_LOOPBACK,
      federation: { destination_min_retry_interval: "1s", destination_max_retry_interval: "2s" },
      presence: { enabled: false },
      push: { enabled: false },
      ...NO_RATE_LIMITS,
    };
    const logging = {
      version: 1,
      formatters: { plain: { format: "%(asctime)s %(levelname)s %(name)s %(request)s %(message)s" } },
      handlers: { file: { class: "logging.FileHandler", formatter: "plain", filename: this.logPath } },
      root: { level: process.env.SYNAPSE_LOG_LEVEL ?? "WARNING", handlers: ["file"] },
      disable_existing_loggers: false,
    };
    writeFileSync(this.config.log_config, JSON.stringify(logging));
    copyFileSync(TEMPLATE_DATABASE, this.databasePath);
  }

  spawn() {
    const args = ["-m", "synapse.app.homeserver", "--config-path", this.configPath];
    return startProcess(PYTHON, args, { cwd: this.dir, env: this.env });
  }

  /** Synapse's own erasure. Resolves once the user has left every room. */
  async deactivate(user, { erase = true } = {}) {
    await this.admin.call("POST", path`/_synapse/admin/v1/deactivate/${user.id}`, { erase });
    const joined = "SELECT 1 FROM local_current_membership WHERE user_id = ? AND membership = 'join'";
    await waitFor("the user to leave their rooms", () => this.query(joined, user.id).length === 0);
  }

  /** Resolves once a join over federation has fetched the room's whole state. */
  fullyJoined(roomId) {
    const partial = "SELECT 1 FROM partial_state_rooms WHERE room_id = ?";
    return waitFor(`the full state of ${roomId}`, () => this.query(partial, roomId).length === 0);
  }

  newestEventId(roomId) {
    const sql = "SELECT event_id FROM events WHERE room_id = ? AND NOT outlier ORDER BY depth DESC, event_id LIMIT 1";
    return this.query(sql, roomId)[0]?.event_id;
  }

  /** A room's events in their federation form, with `event_id` added, oldest first. */
  events(roomId) {
    const sql = "SELECT event_id, json FROM events JOIN event_json USING (event_id) WHERE events.room_id = ?";
    const rows = this.query(`${sql} ORDER BY depth, stream_ordering`, roomId);
    return rows.map(({ event_id, json }) => ({ ...JSON.parse(json), event_id }));
  }

  /** The IDs of the events that it rejected or soft-failed. */
  rejected(roomId) {
    const sql = `SELECT event_id FROM events JOIN event_json USING (event_id) WHERE events.room_id = ?
      AND (rejection_reason IS NOT NULL OR internal_metadata ->> 'soft_failed')`;
    return this.query(sql, roomId).map((row) => row.event_id);
  }

  /** Warnings and errors. Set SYNAPSE_LOG_LEVEL=INFO for more. */
  logs() {
    return readFileSync(this.logPath, "utf8");
  }
}
