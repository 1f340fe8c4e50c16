import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { register } from "./client.js";
import { scanDatabase, withDatabase } from "./database.js";
import { request } from "./http.js";
import { scratchDir } from "./processes.js";
import { mergeSettings } from "./settings.js";
import { signingKey } from "./signer.js";
import { Tap } from "./tap.js";
import { waitFor } from "./wait.js";

/**
 * What the real homeservers in these tests have in common. A subclass sets `config` and `databasePaths` (the one with
 * the events first), and has `spawn`, `events`, `newestEventId`, `rejected`, `fullyJoined` and `logs`.
 */
export class Homeserver {
  /** The public port, which `name` points at. It leads to the homeserver until `startLethe` points it elsewhere. */
  tap;
  dir = scratchDir("homeserver");
  keyPath = join(this.dir, "signing.key");
  configPath = join(this.dir, "homeserver.yaml");

  constructor(name, port, key = signingKey()) {
    this.name = name;
    /** The homeserver's own listener, for the client, admin and federation APIs. */
    this.url = `http://127.0.0.1:${port}`;
    this.key = key;
    writeFileSync(this.keyPath, key.file, { mode: 0o600 });
  }

  async launch(publicPort, config) {
    this.configure(config);
    this.tap = await Tap.start(publicPort, this.url);
    await this.start();
  }

  configure(changes) {
    this.config = mergeSettings(this.config, changes);
    writeFileSync(this.configPath, JSON.stringify(this.config));
  }

  async start() {
    this.process = this.spawn();
    const isUp = async () => (await request(this.url, "GET", "/_matrix/client/versions")).status === 200;
    await waitFor(`${this.name} to start`, isUp, { timeout: 180_000, giveUp: this.process.whyEnded });
  }

  /** Its public port stays open and answers 502. `tap.close()` and `tap.open()` take that down and up. */
  stop() {
    return this.process.stop();
  }

  async restart(changes) {
    await this.stop();
    this.configure(changes);
    await this.start();
  }

  /** For `afterAll`. */
  async close() {
    this.tap.close();
    await this.process.stop("SIGKILL");
  }

  /** `options` are `{ admin, displayName }`. Returns a `Client`. */
  register(localpart, options) {
    return register(this, localpart, options);
  }

  /** The IDs of all the events that it holds of a room, in its timeline or not. */
  eventIds(roomId) {
    return this.events(roomId).map((event) => event.event_id);
  }

  query(sql, ...parameters) {
    return withDatabase(this.databasePaths[0], (db) => db.prepare(sql).all(...parameters));
  }

  /** The rows of its databases that hold any of these strings. */
  scan(needles) {
    return this.databasePaths.flatMap((file) => scanDatabase(file, needles));
  }
}
