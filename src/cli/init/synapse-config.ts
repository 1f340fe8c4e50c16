import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { LineCounter, parseDocument } from "yaml";
import { z } from "zod";
import { messageOf, OperatorError } from "../../util/errors.js";
import { readOperatorFile } from "../../util/operator-file.js";

const listener = z.object({
  type: z.string().default("http"),
  port: z.int().nullish(),
  tls: z.boolean().nullish(),
  bind_address: z.string().nullish(),
  bind_addresses: z.array(z.string()).nullish(),
  resources: z.array(z.object({ names: z.array(z.string()).default([]) })).nullish(),
});
export type SynapseListener = z.output<typeof listener>;

const delegation = z.object({ enabled: z.boolean().nullish(), endpoint: z.string().nullish() }).nullish();

/** The few of Synapse's settings that matter to Lethe. */
const settingsSchema = z.object({
  server_name: z.string().trim().min(1),
  listeners: z.array(listener).nullish(),
  signing_key: z.string().nullish(),
  signing_key_path: z.string().nullish(),
  registration_shared_secret: z.string().nullish(),
  registration_shared_secret_path: z.string().nullish(),
  federation_domain_whitelist: z.array(z.string()).nullish(),
  enable_media_repo: z.boolean().nullish(),
  instance_map: z.record(z.string(), z.unknown()).nullish(),
  session_lifetime: z.unknown().optional(),
  nonrefreshable_access_token_lifetime: z.unknown().optional(),
  matrix_authentication_service: delegation,
  experimental_features: z.object({ msc3861: delegation }).nullish(),
});

export interface SynapseConfig {
  readonly files: readonly string[];
  readonly settings: z.output<typeof settingsSchema>;
  readonly hasWorkers: boolean;
  /** Whether Matrix Authentication Service signs its users in. */
  readonly hasMas: boolean;
}

type Values = Record<string, unknown>;

/** Reads files and folders as Synapse does: in order, a later top-level key replacing an earlier one. */
export function readSynapseConfig(paths: readonly string[]): SynapseConfig {
  const files = paths.flatMap((path) => filesAt(resolve(path)));
  const parts = files.map(valuesIn);
  if (!parts.some((part) => part.server_name)) {
    // Debian's package keeps the name there, and gives Synapse that folder as a second path.
    const folders = new Set(files.map((file) => join(dirname(file), "conf.d")).filter(isFolder));
    const more = [...folders].flatMap(filesAt).filter((file) => !files.includes(file));
    files.push(...more);
    parts.push(...more.map(valuesIn));
  }

  const merged: Values = Object.fromEntries(parts.filter((part) => !isWorker(part)).flatMap(Object.entries));
  if (!merged.server_name) {
    throw new OperatorError(
      `There is no server_name in ${paths.join(" or ")}. ` +
        "Give --synapse-config once for each file or folder that Synapse's main process is started with.",
    );
  }
  const result = settingsSchema.safeParse(merged);
  if (!result.success) {
    const keys = result.error.issues.map(({ path }) => path.join("."));
    throw new OperatorError(`Synapse's config has a value of the wrong type at ${keys.join(", ")}.`);
  }
  const settings = result.data;
  const mas = [settings.matrix_authentication_service, settings.experimental_features?.msc3861];
  return {
    files,
    settings,
    hasWorkers: parts.some(isWorker) || Object.keys(settings.instance_map ?? {}).length > 0,
    hasMas: mas.some((section) => section?.enabled),
  };
}

/**
 * Where a file that Synapse's config names is to be found. Synapse starts a relative path from its working directory,
 * which is not known here, and in a container it sees its folder under another name.
 */
export function locate({ files }: SynapseConfig, path: string): string {
  const folders = files.map((file) => dirname(file)).reverse();
  const asNamed = [...folders, process.cwd()].map((folder) => resolve(folder, path));
  const besideConfig = folders.map((folder) => join(folder, basename(path)));
  return [...asNamed, ...besideConfig].find((candidate) => existsSync(candidate)) ?? asNamed[0] ?? path;
}

function isWorker({ worker_app: app }: Values): boolean {
  return typeof app === "string" && app !== "synapse.app.homeserver";
}

function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

function filesAt(path: string): string[] {
  if (!isFolder(path)) return [path];
  try {
    const files = readdirSync(path).map((name) => join(path, name));
    return files.filter((file) => file.endsWith(".yaml") && !isFolder(file)).sort();
  } catch (error) {
    throw new OperatorError(`Cannot read Synapse's config folder: ${messageOf(error)}.`);
  }
}

/** Errors give only the line: the file is full of secrets. */
function valuesIn(file: string): Values {
  const lineCounter = new LineCounter();
  // As Python reads it: `no` is false, and a repeated key takes its last value.
  const options = { version: "1.1", uniqueKeys: false, lineCounter } as const;
  const document = parseDocument(readOperatorFile(file, "Synapse config"), options);
  const [malformed] = document.errors;
  if (malformed) throw new OperatorError(`${file}:${lineCounter.linePos(malformed.pos[0]).line}: not valid YAML.`);
  try {
    return z.record(z.string(), z.unknown()).safeParse(document.toJS()).data ?? {};
  } catch {
    throw new OperatorError(`${file}: not valid YAML: an alias cannot be resolved.`);
  }
}
