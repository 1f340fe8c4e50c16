import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from "yaml";
import { z } from "zod";
import { messageOf, OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";
import { type Environment, readEnvironment, type Setting, withSettings } from "./environment.js";
import { nearest, variableFor } from "./keys.js";
import { type Config, configSchema } from "./schema.js";

const TYPE_NAMES: Record<string, string> = {
  object: "a group of keys",
  array: "a list",
  string: "text",
  boolean: "true or false",
  number: "a number",
  int: "a whole number",
};

export const DEFAULT_CONFIG_PATH = "lethe.yaml";
const NO_FILE_ADVICE = 'Name yours with --config, or make one with "lethe init --synapse-config FILE".';

/** The file, with the environment's settings over it. The default file may be missing if the environment has a config. */
export function loadConfig(path: string, environment: Environment = process.env): Config {
  const lacksDefaultFile = path === DEFAULT_CONFIG_PATH && !existsSync(path);
  const needsNoFile = lacksDefaultFile && readEnvironment(environment).length > 0;
  return parseConfig(needsNoFile ? undefined : readConfigFile(path), path, environment);
}

function readConfigFile(path: string): string {
  try {
    return readOperatorFile(path, "config file");
  } catch (error) {
    if (existsSync(path)) throw error;
    throw new OperatorError(`${messageOf(error)} ${NO_FILE_ADVICE}`);
  }
}

/**
 * Reports every problem at once, each with its line or its variable. Values are never quoted: `database_url` holds a
 * password. `source` is undefined if there is no file.
 */
export function parseConfig(source: string | undefined, path: string, environment: Environment = {}): Config {
  const lines = new LineCounter();
  const document = parseDocument(source ?? "", { lineCounter: lines, prettyErrors: false, merge: true });
  const at = (offset: number | undefined) => (offset === undefined ? path : `${path}:${lines.linePos(offset).line}`);
  const [malformed] = document.errors;
  if (malformed) {
    const why = /^```/m.test(source ?? "") ? "delete the ``` lines that were copied with it" : malformed.message;
    throw new OperatorError(`${at(malformed.pos[0])}: not valid YAML: ${why}`);
  }

  const settings = readEnvironment(environment);
  // So that what is missing is named by its variable, not by its group.
  const values = source === undefined ? { homeserver: {} } : valuesOf(document, path);
  const result = configSchema(dirname(resolve(path))).safeParse(withSettings(values, settings), { error: describe });
  if (result.success) return result.data;

  const originOf = (keyPath: readonly PropertyKey[]) =>
    settingAt(settings, keyPath)?.variable ??
    (source === undefined ? variableFor(keyPath) : at(offsetOf(document, keyPath)));
  const problems = result.error.issues.flatMap((issue) => problemsIn(issue, originOf));
  if (source === undefined && !environment.LETHE_SERVER_NAME) problems.push(`There is no ${path}. ${NO_FILE_ADVICE}`);
  throw new OperatorError(problems.join("\n"));
}

/** The setting that had the last word on `keyPath`. */
function settingAt(settings: readonly Setting[], keyPath: readonly PropertyKey[]): Setting | undefined {
  return settings.findLast(({ path }) => path.every((step, index) => step === keyPath[index]));
}

function problemsIn(issue: z.core.$ZodIssue, originOf: (keyPath: readonly PropertyKey[]) => string): string[] {
  if (issue.code !== "unrecognized_keys") {
    return [`${originOf(issue.path)}: ${issue.path.join(".") || "the config"} ${issue.message}.`];
  }
  const known = issue.message.split(" ").filter(Boolean);
  return issue.keys.map((key) => {
    const keyPath = [...issue.path, key];
    const advice = known.length > 0 ? ` Did you mean "${nearest(key.toLowerCase(), known)}"?` : "";
    return `${originOf(keyPath)}: unknown key "${keyPath.join(".")}".${advice}`;
  });
}

function valuesOf(document: Document, path: string): unknown {
  // A section with all its lines commented out reads as null, and means "the defaults".
  visit(document, {
    Scalar(key, node) {
      if (key === "value" && node.value === null) node.value = undefined;
    },
  });
  try {
    return document.toJS() ?? {};
  } catch (error) {
    throw new OperatorError(`${path}: not valid YAML: ${messageOf(error)}`);
  }
}

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "unrecognized_keys":
      // Only the raw issue knows its schema, so the right keys travel in the message.
      return issue.inst instanceof z.ZodObject ? `${Object.keys(issue.inst.shape).join(" ")} ` : " ";
    case "invalid_type":
      return issue.input === undefined ? "is required" : `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case "invalid_value":
      return `must be ${issue.values.join(" or ")}`;
    default:
      return undefined;
  }
}

/** Where the key at `path` starts, or else the nearest key above it. */
function offsetOf(document: Document, path: readonly PropertyKey[]): number | undefined {
  let node: unknown = document.contents;
  let offset: number | undefined;
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    node = isSeq(node) ? node.get(step, true) : pair?.value;
    const start = pair?.key ?? node;
    if (isNode(start)) offset = start.range?.[0];
  }
  return offset;
}
