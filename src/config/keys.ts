import { closest } from "fastest-levenshtein";
import { z } from "zod";
import { configSchema } from "./schema.js";

export interface Key {
  readonly path: readonly string[];
  /** As JSON Schema names it. Undefined for a key that takes several types, one of which is text. */
  readonly type: string | undefined;
}

/** Every key of the config. A group comes before the keys in it. */
export function configKeys(): Key[] {
  return keysUnder(z.toJSONSchema(configSchema("/"), { io: "input", unrepresentable: "any" }), []);
}

function keysUnder({ properties = {} }: z.core.JSONSchema.JSONSchema, parent: readonly string[]): Key[] {
  return Object.entries(properties).flatMap(([name, schema]) => {
    if (typeof schema === "boolean") return [];
    const path = [...parent, name];
    return [{ path, type: typeof schema.type === "string" ? schema.type : undefined }, ...keysUnder(schema, path)];
  });
}

/** `homeserver.url` is `LETHE_HOMESERVER_URL`. */
export function variableFor(path: readonly PropertyKey[]): string {
  return `LETHE_${path.join("_").toUpperCase()}`;
}

/** Edit distance alone would take "poll" for "url" rather than "poll_interval". */
export function nearest(name: string, known: readonly string[]): string {
  const related = known.filter((other) => other.includes(name) || name.includes(other));
  return closest(name, related.length > 0 ? related : known);
}
