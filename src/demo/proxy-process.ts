import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { request } from "undici";
import { OperatorError } from "../util/errors.js";
import type { ReplayHomeserver } from "./replay-homeserver.js";

const HOST = "127.0.0.1";
const START_TIMEOUT = 60_000;

/** `lethe serve` as an operator would run it, with its config and data in a temporary folder. */
export class ProxyProcess {
  url = "";
  readonly #dir = mkdtempSync(join(tmpdir(), "lethe-demo-"));
  readonly #config = join(this.#dir, "lethe.yaml");
  #child: ChildProcess | undefined;
  #log = "";

  /** `main` is the path of the `lethe` command. */
  constructor(readonly main: string) {}

  async start(home: ReplayHomeserver, mode: "enforce" | "observe"): Promise<void> {
    const [federation, admin, metrics] = (await freePorts(3)).map((port) => ({ host: HOST, port }));
    const config = {
      server_name: home.name,
      signing_key_path: "signing.key",
      data_dir: "data",
      mode,
      homeserver: { url: home.url },
      listen: { federation, admin, metrics },
    };
    writeFileSync(join(this.#dir, config.signing_key_path), home.peer(home.name).keyFile, { mode: 0o600 });
    writeFileSync(this.#config, JSON.stringify(config));
    this.url = `http://${HOST}:${federation?.port}`;

    const child = spawn(process.execPath, [this.main, "serve", "--config", this.#config], {
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.#child = child;
    child.stderr.on("data", (text) => {
      this.#log += text;
    });
    const deadline = Date.now() + START_TIMEOUT;
    while (!(await answers(`http://${HOST}:${metrics?.port}/readyz`))) {
      if (!this.#running || Date.now() > deadline)
        throw new OperatorError(`The demo's proxy did not start.\n${this.#log}`);
      await sleep(50);
    }
  }

  /** Gives what the command printed. */
  async run(...args: string[]): Promise<string> {
    return (await promisify(execFile)(process.execPath, [this.main, ...args, "--config", this.#config])).stdout;
  }

  async close(): Promise<void> {
    if (this.#child && this.#running) {
      this.#child.kill("SIGKILL");
      await once(this.#child, "exit");
    }
    rmSync(this.#dir, { recursive: true, force: true });
  }

  get #running(): boolean {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }
}

async function answers(url: string): Promise<boolean> {
  try {
    const { statusCode, body } = await request(url, { reset: true });
    await body.dump();
    return statusCode === 200;
  } catch {
    return false;
  }
}

/** All are held open together, so that none comes up twice. */
async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}
