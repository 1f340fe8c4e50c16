import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchDir } from "./processes.js";
import { signingKey } from "./signer.js";

export const SYNAPSE_VERSION = "1.163.2";
export const PEERS = fileURLToPath(new URL("../../.peers", import.meta.url));
const VENV = join(PEERS, "synapse");
export const PYTHON = join(VENV, "bin", "python");
/** An empty database with the schema in place. Making one is most of a Synapse's first start. */
export const TEMPLATE_DATABASE = join(PEERS, `synapse-${SYNAPSE_VERSION}.db`);

/** Workers need Redis and PostgreSQL. The `postgres` extra would have to be compiled. */
const REQUIREMENTS = `matrix-synapse[oidc,redis,url-preview]==${SYNAPSE_VERSION} psycopg2-binary`;
/** Holds the requirements, once pip has met them. */
const INSTALLED = join(VENV, "installed");

function makeTemplate() {
  const dir = scratchDir("template");
  const database = `${TEMPLATE_DATABASE}.${process.pid}`;
  const config = {
    server_name: "template.invalid",
    report_stats: false,
    signing_key: signingKey().file,
    trusted_key_servers: [],
    media_store_path: join(dir, "media"),
    database: { name: "sqlite3", args: { database } },
  };
  writeFileSync(join(dir, "config.yaml"), JSON.stringify(config));
  const args = ["--database-config", "config.yaml", "--run-background-updates"];
  execFileSync(PYTHON, ["-m", "synapse._scripts.update_synapse_database", ...args], { cwd: dir, stdio: "pipe" });
  execFileSync(PYTHON, [
    "-c",
    "import sqlite3, sys; sqlite3.connect(sys.argv[1]).execute('VACUUM').connection.close()",
    database,
  ]);
  renameSync(database, TEMPLATE_DATABASE);
}

/** Installs the pinned Synapse into .peers, unless it is there. */
export function installSynapse() {
  mkdirSync(PEERS, { recursive: true });
  if (!existsSync(INSTALLED) || readFileSync(INSTALLED, "utf8") !== REQUIREMENTS) {
    console.log(`Installing Synapse ${SYNAPSE_VERSION} into ${VENV}`);
    execFileSync("python3", ["-m", "venv", VENV], { stdio: "inherit" });
    execFileSync(PYTHON, ["-m", "pip", "install", "--quiet", ...REQUIREMENTS.split(" ")], { stdio: "inherit" });
    writeFileSync(INSTALLED, REQUIREMENTS);
  }
  if (!existsSync(TEMPLATE_DATABASE)) makeTemplate();
}
