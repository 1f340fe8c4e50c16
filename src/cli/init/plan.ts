import { accessSync, constants, existsSync, lstatSync } from "node:fs";
import { dirname, join, parse, resolve } from "node:path";
import { parseSigningKeys } from "../../matrix/signing.js";
import { messageOf, OperatorError } from "../../util/errors.js";
import { readOperatorFile, readTokenFile } from "../../util/operator-file.js";
import { choosePorts, type HomeserverUrls, homeserverUrls, type LethePorts } from "./listeners.js";
import { locate, readSynapseConfig, type SynapseConfig } from "./synapse-config.js";

export interface InitOptions {
  readonly synapseConfig: readonly string[];
  readonly out: string;
  readonly dataDir?: string;
  readonly homeserverUrl?: string;
  readonly clientUrl?: string;
  readonly adminTokenFile?: string;
  readonly adminToken: boolean;
}

/** All that `lethe init` will do, worked out before it does any of it. */
export interface Plan extends HomeserverUrls {
  readonly synapse: SynapseConfig;
  readonly out: string;
  readonly dataDir: string;
  readonly ports: LethePorts;
  /** With `content`, the file is still to be written. */
  readonly key: { readonly path: string; readonly content?: string };
  readonly token: { readonly path: string } & (
    | { readonly source: "file" | "none" }
    | { readonly source: "registration"; readonly secret: string }
  );
}

export async function makePlan(options: InitOptions): Promise<Plan> {
  const out = resolve(options.out);
  if (isTaken(out)) throw new OperatorError(`${out} exists, and is left as it is. Name another file with --out.`);
  assertCanCreate(out);
  const synapse = readSynapseConfig(options.synapseConfig);
  const beside = (ending: string) => join(dirname(out), `${parse(out).name}-${ending}`);
  return {
    synapse,
    out,
    dataDir: options.dataDir === undefined ? "./data" : resolve(options.dataDir),
    ...homeserverUrls(synapse, { url: options.homeserverUrl, clientUrl: options.clientUrl }),
    key: planKey(synapse, beside("signing.key")),
    token: planToken(synapse, options, beside("admin.token")),
    ports: await choosePorts(synapse),
  };
}

/** A link that leads nowhere counts too. */
export function isTaken(path: string): boolean {
  try {
    return Boolean(lstatSync(path));
  } catch {
    return false;
  }
}

function assertCanCreate(path: string): void {
  let parent = dirname(path);
  while (!existsSync(parent)) parent = dirname(parent);
  try {
    accessSync(`${parent}/.`, constants.W_OK);
  } catch {
    throw new OperatorError(`${parent} is not a directory that this user can write to. Name another file with --out.`);
  }
}

function planKey(synapse: SynapseConfig, copyPath: string): Plan["key"] {
  const { signing_key: value, signing_key_path: named, server_name: serverName } = synapse.settings;
  if (!value) {
    const path = locate(synapse, named ?? `${serverName}.signing.key`);
    assertKey(readOperatorFile(path, "signing key"), path);
    return { path };
  }
  assertKey(value, "in Synapse's config");
  if (!isTaken(copyPath)) return { path: copyPath, content: `${value.trim()}\n` };
  if (readOperatorFile(copyPath, "signing key").trim() === value.trim()) return { path: copyPath };
  throw new OperatorError(`${copyPath} holds another key, and is left as it is. Move it, or use --out.`);
}

function assertKey(text: string, where: string): void {
  try {
    parseSigningKeys(text);
  } catch (error) {
    throw new OperatorError(`Cannot use the signing key ${where}: ${messageOf(error)}.`);
  }
}

function planToken(synapse: SynapseConfig, options: InitOptions, usualPath: string): Plan["token"] {
  if (!options.adminToken) return { source: "none", path: usualPath };
  // A token from an earlier run spares the homeserver a second admin.
  if (options.adminTokenFile !== undefined || isTaken(usualPath)) {
    const path = resolve(options.adminTokenFile ?? usualPath);
    readTokenFile(path, "admin token");
    return { source: "file", path };
  }
  const secret = synapse.hasMas ? undefined : registrationSecret(synapse);
  return secret ? { source: "registration", path: usualPath, secret } : { source: "none", path: usualPath };
}

function registrationSecret(synapse: SynapseConfig): string | undefined {
  const { registration_shared_secret: value, registration_shared_secret_path: path } = synapse.settings;
  if (value) return value;
  return path ? readOperatorFile(locate(synapse, path), "registration secret").trim() : undefined;
}
