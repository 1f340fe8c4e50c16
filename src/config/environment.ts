import { distance } from "fastest-levenshtein";
import { parse } from "yaml";
import { messageOf, OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";
import { configKeys, type Key, nearest, variableFor } from "./keys.js";

export type Environment = Readonly<Record<string, string | undefined>>;

/** One key's value, from one variable. */
export interface Setting {
  readonly variable: string;
  readonly path: readonly string[];
  readonly value: unknown;
}

export interface UnknownVariable {
  readonly name: string;
  readonly nearest: string;
}

/** From a variable's text to its key's value. */
type Reader = (text: string) => unknown;

const PREFIX = "LETHE_";
/** What Kubernetes and Docker's links set for a service whose name starts with "lethe". */
const SERVICE_LINK_NAME = /_SERVICE_(?:HOST|PORT)|_PORT_\d+_(?:TCP|UDP|SCTP)/;
const SERVICE_LINK_VALUE = /^(?:tcp|udp|sctp):\/\//;
/** A name this close to a real one is a slip. Any other may be meant for the operator's own scripts. */
const SLIP_DISTANCE = 2;

/** The settings that `LETHE_…` variables give, groups before the keys in them. */
export function readEnvironment(environment: Environment): Setting[] {
  const given = givenIn(environment);
  if (given.size === 0) return [];
  const problems = unknownVariables(environment)
    .filter(({ name, nearest }) => distance(name, nearest) <= SLIP_DISTANCE)
    .map(({ name, nearest }) => `${name}: unknown variable. Did you mean ${nearest}?`);
  const settings: Setting[] = [];
  for (const key of configKeys()) {
    const [first, second] = Object.entries(readersFor(key)).filter(([variable]) => given.has(variable));
    if (!first) continue;
    const [variable, read] = first;
    if (second) problems.push(`${variable} and ${second[0]} are both set. Unset one.`);
    try {
      settings.push({ variable, path: key.path, value: read(given.get(variable) ?? "") });
    } catch (error) {
      problems.push(`${variable}: ${messageOf(error)}`);
    }
  }
  if (problems.length > 0) throw new OperatorError(problems.join("\n"));
  return settings;
}

/** The `LETHE_…` variables that set no key. */
export function unknownVariables(environment: Environment): UnknownVariable[] {
  const known = knownVariables();
  const bare = known.map((name) => name.slice(PREFIX.length));
  return [...givenIn(environment).keys()]
    .filter((name) => !known.includes(name))
    .map((name) => ({ name, nearest: PREFIX + nearest(name.slice(PREFIX.length), bare) }));
}

export function knownVariables(): string[] {
  return configKeys().flatMap((key) => Object.keys(readersFor(key)));
}

/** `values` with each setting put in. Something that should be a group and is not is left for the schema to refuse. */
export function withSettings(values: unknown, settings: readonly Setting[]): unknown {
  return settings.reduce((merged, { path, value }) => withValue(merged, path, value), values);
}

function withValue(old: unknown, [name, ...rest]: readonly string[], value: unknown): unknown {
  if (name === undefined) {
    if (!isGroup(old) || !isGroup(value)) return value;
    return Object.entries(value).reduce<unknown>((merged, [key, inner]) => withValue(merged, [key], inner), old);
  }
  const group = old ?? {};
  return isGroup(group) ? { ...group, [name]: withValue(group[name], rest, value) } : old;
}

function isGroup(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** An empty variable counts as unset, since that is what Compose makes of one that it was not given. */
function givenIn(environment: Environment): Map<string, string> {
  const given = new Map<string, string>();
  for (const [name, raw = ""] of Object.entries(environment)) {
    const text = raw.trim();
    if (!name.startsWith(PREFIX) || name === "LETHE_CONFIG") continue;
    const isServiceLink = SERVICE_LINK_NAME.test(name) || SERVICE_LINK_VALUE.test(text);
    if (text !== "" && !isServiceLink) given.set(name, text);
  }
  return given;
}

function readersFor({ path, type }: Key): Record<string, Reader> {
  const variable = variableFor(path);
  if (!variable.endsWith("_PATH")) {
    return { [variable]: (text) => typed(text, type), [`${variable}_FILE`]: (file) => typed(contentOf(file), type) };
  }
  // A secret given by value stays in its variable, and out of the config.
  const byValue = variable.slice(0, -"_PATH".length);
  return { [variable]: asPath, [`${byValue}_FILE`]: asPath, [byValue]: () => `$${byValue}` };
}

/** Errors quote paths, so a key that was put where its path belongs must not get that far. */
function asPath(text: string): string {
  if (/^(?:ed25519 |-----BEGIN |syt_|mct_|mpt_|[0-9a-f]{64}$)/.test(text)) {
    throw new OperatorError("this takes a file's path. To give the secret itself, leave _PATH or _FILE off the name.");
  }
  return text;
}

function contentOf(file: string): string {
  let content: string;
  try {
    content = readOperatorFile(file, "file").trim();
  } catch (error) {
    // The "path" may be the value, password and all, in the wrong variable.
    throw new OperatorError(messageOf(error).replaceAll(file, "that it names"));
  }
  if (content === "") throw new OperatorError("the file that it names is empty.");
  return content;
}

/** Text that is not of the key's type stays text, for the schema to refuse in its own words. */
function typed(text: string, type: string | undefined): unknown {
  switch (type) {
    case "boolean":
      return /^(?:true|false)$/i.test(text) ? text.toLowerCase() === "true" : text;
    case "integer":
    case "number":
      return /^-?\d+(?:\.\d+)?$/.test(text) ? Number(text) : text;
    case "array":
      return text.startsWith("[") ? structured(text) : text.split(/[\s,]+/).filter(Boolean);
    case "object":
      return structured(text);
    default:
      return text;
  }
}

function structured(text: string): unknown {
  try {
    return parse(text, { logLevel: "error" });
  } catch {
    throw new OperatorError("not valid JSON or YAML.");
  }
}
