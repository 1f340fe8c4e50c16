// Lethe as its users run it: the built command, a config file, and ports. Needs only Node.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { request } from "./http.js";
import { freePort } from "./ports.js";
import { scratchDir, startProcess } from "./processes.js";
import { mergeSettings } from "./settings.js";
import { waitFor } from "./wait.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** Runs `lethe ...args` to its end: `{ code, stdout, stderr }`. `options` are those of `startProcess`. */
export function runCommand(args, options) {
  return startProcess(process.execPath, [MAIN, ...args], options).exited;
}

/**
 * Writes a config for a Lethe in front of `home`, which is a test homeserver or any
 * `{ name, url, key, adminTokenPath?, tap? }`. `config` is merged over the defaults; `undefined` removes a key.
 */
export async function configureLethe(home, config = {}) {
  const dir = scratchDir("proxy");
  const keyPath = join(dir, "signing.key");
  writeFileSync(keyPath, home.key.file, { mode: 0o600 });
  const listener = async () => ({ host: "127.0.0.1", port: await freePort() });
  const defaults = {
    server_name: home.name,
    signing_key_path: keyPath,
    data_dir: join(dir, "data"),
    homeserver: { url: home.url, admin_token_path: home.adminTokenPath, poll_interval: "1s" },
    listen: { federation: await listener(), admin: await listener(), metrics: await listener() },
  };
  return new Lethe(dir, mergeSettings(defaults, config));
}

/** `configureLethe`, then starts it and points `home`'s public port at it. */
export async function startLethe(home, config) {
  const lethe = await configureLethe(home, config);
  await lethe.start();
  home.tap?.pointAt(lethe.url());
  return lethe;
}

class Lethe {
  /** The running `lethe serve`, as `startProcess` gives it. */
  process;
  #earlierLogs = "";

  constructor(dir, config) {
    this.dir = dir;
    this.configPath = join(dir, "lethe.yaml");
    this.config = {};
    this.configure(config);
  }

  /** Changes the config file, for the next start or command. */
  configure(changes) {
    this.config = mergeSettings(this.config, changes);
    writeFileSync(this.configPath, stringify(this.config));
  }

  url(listener = "federation") {
    const { port, tls } = this.config.listen[listener];
    return `${tls ? "https" : "http"}://127.0.0.1:${port}`;
  }

  /** Resolves once /readyz answers 200, or with `{ until: "/healthz" }` once that does. */
  async start({ until = "/readyz", env } = {}) {
    this.#earlierLogs = this.logs();
    this.process = startProcess(process.execPath, [MAIN, "serve", "--config", this.configPath], { env });
    const isUp = async () => (await request(this.url("metrics"), "GET", until)).status === 200;
    await waitFor(`Lethe's ${until}`, isUp, { giveUp: this.process.whyEnded });
  }

  stop() {
    return this.process?.stop();
  }

  kill() {
    return this.process?.stop("SIGKILL");
  }

  async restart(changes) {
    await this.stop();
    this.configure(changes);
    await this.start();
  }

  /** `lethe ...args --config FILE`: `{ code, stdout, stderr }`, whatever the code. */
  run(...args) {
    return runCommand([...args, "--config", this.configPath]);
  }

  /** As `run`, but throws unless it succeeds, and returns what it printed. */
  async must(...args) {
    const { code, stdout, stderr } = await this.run(...args);
    if (code !== 0) throw new Error(`lethe ${args[0]} ended with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  erase(...userIds) {
    return this.must("erase", ...userIds, "--yes");
  }

  /** The sum of a metric's series that have these labels; 0 if there are none. */
  async metric(name, labels = {}) {
    const { text } = await request(this.url("metrics"), "GET", "/metrics");
    const wanted = Object.entries(labels).map(([label, value]) => new RegExp(`[{,]${label}="${value}"`));
    return text
      .split("\n")
      .filter((line) => line.split(/[{ ]/)[0] === name && wanted.every((label) => label.test(line)))
      .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(" "))), 0);
  }

  /** All that `lethe serve` has printed, over every start. */
  logs() {
    return this.#earlierLogs + (this.process?.output() ?? "");
  }
}
