// Programs that Debian does not package. They come from conda-forge, into .peers.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startProcess } from "./processes.js";
import { PEERS } from "./synapse-install.js";

const PACKAGES = ["traefik=3.7.1", "kubernetes-helm=4.2.0", "docker-compose=5.5.1"];
const PREFIX = join(PEERS, "tools");
/** Holds the list of packages, once they are there. */
const INSTALLED = join(PREFIX, "installed");
const PATH = `${join(PREFIX, "bin")}:${process.env.PATH}:/usr/sbin`;

/** Without micromamba, the tests use the programs on the PATH, and only those that need a missing one fail. */
export function installTools() {
  if (existsSync(INSTALLED) && readFileSync(INSTALLED, "utf8") === PACKAGES.join(" ")) return;
  if (spawnSync("micromamba", ["--version"]).status !== 0) return;
  console.log(`Installing ${PACKAGES.join(", ")} into ${PREFIX}`);
  rmSync(PREFIX, { recursive: true, force: true });
  const args = ["create", "--quiet", "--yes", "--prefix", PREFIX, "--channel", "conda-forge", ...PACKAGES];
  execFileSync("micromamba", args, { stdio: "inherit" });
  writeFileSync(INSTALLED, PACKAGES.join(" "));
}

/** `startProcess`, for a program from here or from the system. */
export function startTool(command, args, { env, ...options } = {}) {
  return startProcess(command, args, { ...options, env: { PATH, ...env } });
}

/** What the program printed on standard output. Throws unless it succeeds. */
export async function runTool(command, args, options) {
  const { code, stdout, stderr } = await startTool(command, args, options).exited;
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}
