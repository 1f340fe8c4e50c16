// Loading the config's parser and schema takes longer than most commands do, so the little that they need of it is kept.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import type { Config, ListenerConfig } from "../config/schema.js";
import { cacheDirectory } from "./cache.js";

/** Where a config's admin listener is, and the secret that opens it. It holds no secret itself. */
export interface AdminAddress extends Pick<Config, "data_dir" | "secret_path"> {
  readonly listener: ListenerConfig;
}

interface Kept {
  readonly fingerprint: string;
  readonly address: AdminAddress;
}

const WRITABLE_BY_OTHERS = 0o022;

export function addressIn({ listen, data_dir, secret_path }: Config): AdminAddress {
  return { listener: listen.admin, data_dir, secret_path };
}

/** `load` reads the config at `path`. It is spared if this very config was the last to pass its checks. */
export async function adminAddressOf(
  path: string,
  load: () => Promise<Config>,
  environment = process.env,
): Promise<AdminAddress> {
  const directory = cacheDirectory(environment);
  const file = directory && join(directory, "admin-address.json");
  const fingerprint = fingerprintOf(path, environment);
  const kept = file ? recall(file) : undefined;
  if (fingerprint && kept?.fingerprint === fingerprint) return kept.address;

  const address = addressIn(await load());
  if (file && fingerprint && fingerprint === fingerprintOf(path, environment)) keep(file, { fingerprint, address });
  return address;
}

/** Of all that the config is made from. None if that is in further files, or in a pipe, which gives it only once. */
function fingerprintOf(path: string, environment: NodeJS.ProcessEnv): string | undefined {
  const variables = Object.entries(environment).filter(([name]) => name.startsWith("LETHE_"));
  try {
    if (variables.some(([name]) => name.endsWith("_FILE")) || !statSync(path).isFile()) return undefined;
    const surroundings = JSON.stringify([resolve(path), homedir(), variables]);
    return createHash("sha256").update(surroundings).update(readFileSync(path)).digest("hex");
  } catch {
    return undefined;
  }
}

/** The address decides who is sent the admin token, and under `sudo` the home directory can be somebody else's. */
function isOwn(path: string): boolean {
  const { uid, mode } = statSync(path);
  return uid === process.geteuid?.() && (mode & WRITABLE_BY_OTHERS) === 0;
}

function recall(file: string): Kept | undefined {
  try {
    return isOwn(dirname(file)) && isOwn(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
  } catch {
    return undefined;
  }
}

function keep(file: string, kept: Kept): void {
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    if (isOwn(dirname(file))) writeFileSync(file, JSON.stringify(kept), { mode: 0o600 });
  } catch {
    // The next command loads the config again.
  }
}
