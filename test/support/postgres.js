// A private PostgreSQL cluster on loopback, from the system's package.
import { execFileSync } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { freePort } from "./ports.js";
import { scratchDir, startProcess } from "./processes.js";
import { waitFor } from "./wait.js";

const DEBIAN_ROOT = "/usr/lib/postgresql";
const isRoot = process.getuid?.() === 0;

function program(name) {
  const [newest] = existsSync(DEBIAN_ROOT) ? readdirSync(DEBIAN_ROOT).sort((a, b) => b - a) : [];
  return newest ? join(DEBIAN_ROOT, newest, "bin", name) : name;
}

/** PostgreSQL refuses to run as root. */
function run(name, args, cwd) {
  if (!isRoot) return startProcess(program(name), args, { cwd });
  const asPostgres = ["--reuid=postgres", "--regid=postgres", "--clear-groups"];
  return startProcess("setpriv", [...asPostgres, program(name), ...args], { cwd });
}

export async function startPostgres() {
  const dir = scratchDir("postgres");
  if (isRoot) chownSync(dir, ...["-u", "-g"].map((flag) => Number(execFileSync("id", [flag, "postgres"]))));
  const options = ["--auth=trust", "--username=lethe", "--encoding=UTF8", "--no-locale", "--no-sync"];
  const { code, stderr } = await run("initdb", [...options, "-D", dir], dir).exited;
  if (code !== 0) throw new Error(`initdb failed. These tests need PostgreSQL (apt install postgresql):\n${stderr}`);
  const cluster = new Postgres(dir, await freePort());
  await cluster.start();
  return cluster;
}

class Postgres {
  #databases = 0;

  constructor(dir, port) {
    this.dir = dir;
    this.port = port;
  }

  url(database = "postgres") {
    return `postgres://lethe@127.0.0.1:${this.port}/${database}`;
  }

  async query(text, url = this.url()) {
    const client = new pg.Client(url);
    await client.connect();
    try {
      return (await client.query(text)).rows;
    } finally {
      await client.end();
    }
  }

  /** Runs a client program, such as `pg_dump`. */
  client(name, ...args) {
    execFileSync(program(name), args);
  }

  /** The URL of a new, empty database. */
  async createDatabase() {
    const name = `lethe_${++this.#databases}`;
    await this.query(`create database ${name}`);
    return this.url(name);
  }

  async start() {
    const settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "shared_buffers=16MB"];
    const args = ["-D", this.dir, "-p", String(this.port), ...settings.flatMap((setting) => ["-c", setting])];
    this.process = run("postgres", args, this.dir);
    await waitFor("PostgreSQL to start", () => this.query("select 1"), { giveUp: this.process.whyEnded });
  }

  /** A fast shutdown, which drops every connection. */
  stop() {
    return this.process.stop("SIGINT");
  }
}
