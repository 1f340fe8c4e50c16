import { dirname, resolve } from "node:path";
import { closest } from "fastest-levenshtein";
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from "yaml";
import { z } from "zod";
import { messageOf, OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";
import { type Config, configSchema } from "./schema.js";

const TYPE_NAMES: Record<string, string> = {
  object: "a group of keys",
  array: "a list",
  string: "text",
  boolean: "true or false",
  number: "a number",
  int: "a whole number",
};

export function loadConfig(path: string): Config {
  return parseConfig(readOperatorFile(path, "config file"), path);
}

/** Reports every problem at once, each with its line. Values are never quoted: `database_url` holds a password. */
export function parseConfig(source: string, path: string): Config {
  const lines = new LineCounter();
  const document = parseDocument(source, { lineCounter: lines, prettyErrors: false, merge: true });
  const at = (offset: number | undefined) => (offset === undefined ? path : `${path}:${lines.linePos(offset).line}`);
  const [malformed] = document.errors;
  if (malformed) {
    const why = /^```/m.test(source) ? "delete the ``` lines that were copied with it" : malformed.message;
    throw new OperatorError(`${at(malformed.pos[0])}: not valid YAML: ${why}`);
  }

  const result = configSchema(dirname(resolve(path))).safeParse(valuesOf(document, path), { error: describe });
  if (result.success) return result.data;
  const problems = result.error.issues.flatMap((issue) => {
    if (issue.code !== "unrecognized_keys") {
      return `${at(offsetOf(document, issue.path))}: ${issue.path.join(".") || "the config"} ${issue.message}.`;
    }
    const known = issue.message.split(" ").filter(Boolean);
    return issue.keys.map((key) => {
      const keyPath = [...issue.path, key];
      const advice = known.length > 0 ? ` Did you mean "${nearest(key.toLowerCase(), known)}"?` : "";
      return `${at(offsetOf(document, keyPath))}: unknown key "${keyPath.join(".")}".${advice}`;
    });
  });
  throw new OperatorError(problems.join("\n"));
}

/** Edit distance alone would take "poll" for "url" rather than "poll_interval". */
function nearest(key: string, known: string[]): string {
  const related = known.filter((name) => name.includes(key) || key.includes(name));
  return closest(key, related.length > 0 ? related : known);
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
