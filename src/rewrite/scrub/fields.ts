import { isObject, type Json, type JsonObject, setMember, stringAt } from "../../matrix/json.js";

const HTML_KEY = /^formatted_|(?:^|[._])html$/;
const PROSE_KEY = /(?:^|[._])(?:body|text|topic|name|filename|caption|reason|title|description|question|message)$/;
/** What these hold tells clients how to read the rest, and must survive a user who is called "m.text". */
const STRUCTURAL_KEY = /^(?:msgtype|format|mimetype|type|rel_type|kind|membership|algorithm|recommendation)$/;

/** One string of an event's content. */
export interface Field {
  readonly text: string;
  /** `token` is a single word under a key that is not known to hold text. */
  readonly kind: "html" | "prose" | "token";
  /** The nearest object around it, and the key there. */
  readonly holder: JsonObject;
  readonly key: string;
  set(text: string): void;
}

function kindOf(holder: JsonObject, key: string, text: string): Field["kind"] {
  // Extensible events (MSC1767) and topics list one text in several formats.
  if (HTML_KEY.test(key) || (key === "body" && stringAt(holder, "mimetype") === "text/html")) return "html";
  return PROSE_KEY.test(key) || /\s/.test(text) ? "prose" : "token";
}

/** Every object in a value, in an order that does not depend on the order of keys. */
export function objectsIn(root: Json): JsonObject[] {
  const values = [root];
  for (const value of values) {
    if (Array.isArray(value)) for (const item of value) values.push(item);
    else if (isObject(value)) for (const key of Object.keys(value).sort()) values.push(value[key] ?? null);
  }
  return values.filter(isObject);
}

/** Every string that could hold a name or words. Recipes count on the order. */
export function fieldsOf(content: JsonObject): Field[] {
  const fields: Field[] = [];
  for (const holder of objectsIn(content)) {
    for (const key of Object.keys(holder).sort()) {
      if (STRUCTURAL_KEY.test(key)) continue;
      const places = [{ value: holder[key], set: (text: string) => setMember(holder, key, text) }];
      for (const { value, set } of places) {
        if (typeof value === "string") fields.push({ text: value, kind: kindOf(holder, key, value), holder, key, set });
        if (!Array.isArray(value)) continue;
        for (const [at, item] of value.entries())
          places.push({ value: item, set: (text) => value.fill(text, at, at + 1) });
      }
    }
  }
  return fields;
}
