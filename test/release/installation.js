// One built checkout of Lethe with a folder of its own, driven only through its command and its listeners.
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "yaml";
import { request } from "../support/http.js";
import { freePort } from "../support/ports.js";
import { scratchDir, startProcess } from "../support/processes.js";
import { mergeSettings } from "../support/settings.js";
import { signingKey, xMatrix } from "../support/signer.js";
import { waitFor } from "../support/wait.js";

const CLOCK = new URL("clock.js", import.meta.url).href;

export class Installation {
  dir = scratchDir("release");
  #shift = 0;

  constructor(checkout, home) {
    this.main = join(checkout, "dist/cli/main.js");
    this.home = home;
  }

  /** Copies in a folder with a lethe.yaml. Only the addresses in it are changed, to ones that are free here. */
  async install(folder) {
    cpSync(folder, this.dir, { recursive: true });
    this.config = parse(this.read("lethe.yaml"));
    for (const listener of Object.values(this.config.listen)) listener.port = await freePort();
    for (const bridge of this.config.notices.appservices) bridge.url = `${this.home.url}/bridges/${bridge.name}`;
    this.configure({ homeserver: { url: this.home.url } });
    return this;
  }

  configure(changes) {
    this.config = mergeSettings(this.config, changes);
    writeFileSync(this.path("lethe.yaml"), stringify(this.config));
  }

  /** Processes that start from now on find that this moment was `time`. */
  setClock(time) {
    this.#shift = time - Date.now();
  }

  path(name) {
    return join(this.dir, name);
  }

  read(name) {
    return readFileSync(this.path(name), "utf8");
  }

  #spawn(args) {
    const env = { CLOCK_SHIFT_MS: String(this.#shift) };
    return startProcess(process.execPath, ["--import", CLOCK, this.main, ...args], { cwd: this.dir, env });
  }

  run(...args) {
    return this.#spawn(args).exited;
  }

  /** What a command prints with `--json`, whatever its exit code. */
  async json(...args) {
    const { stdout, stderr } = await this.run(...args, "--json");
    try {
      return JSON.parse(stdout);
    } catch {
      throw new Error(`lethe ${args.join(" ")} printed no JSON:\n${stdout}${stderr}`);
    }
  }

  async start() {
    this.process = this.#spawn(["serve"]);
    const isReady = async () => (await this.ask("metrics", "GET", "/readyz")).status === 200;
    await waitFor("Lethe to be ready", isReady, { giveUp: this.process.whyEnded });
  }

  stop() {
    return this.process?.stop();
  }

  url(listener) {
    return `http://127.0.0.1:${this.config.listen[listener].port}`;
  }

  ask(listener, method, target, { token, body } = {}) {
    return request(this.url(listener), method, target, {
      body,
      headers: token && { authorization: `Bearer ${token}` },
    });
  }

  /** The admin API's answer, which must be a success. */
  async admin(method, route, body) {
    const token = this.read("data/admin-api.token").trim();
    const { status, json, text } = await this.ask("admin", method, `/_lethe/v1/${route}`, { token, body });
    if (status !== 200) throw new Error(`${method} ${route} answered ${status}: ${text}`);
    return json;
  }

  /** A signed request from another server. */
  federation(origin, method, target, body) {
    const [, version, seed] = this.home.replay.peer(origin).keyFile.trim().split(" ");
    const server = { name: origin, key: signingKey(Buffer.from(seed, "base64"), version) };
    const authorization = xMatrix(server, this.home.name, method, target, body);
    return request(this.url("federation"), method, target, { body, headers: { authorization } });
  }
}
