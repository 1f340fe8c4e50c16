// Bots and bridges describe a user in an object: `{"user_id": …, "displayname": …, "avatar_url": …}`.
import { isObject, type JsonObject } from "../../matrix/json.js";
import type { IsHidden } from "../mentions.js";
import { objectsIn } from "./fields.js";

/** Keys are compared in lower case, without a namespace or separators. What comes before these is the user's role. */
const ID_KEY = /(?:matrix)?(?:user)?(?:mx)?id$|^entity$|^statekey$/;
const NAME_KEY = /^(?:user)?(?:display|full|real|nick|first|last)?name$|^nick$/;
const OTHER_KEY = /^(?:user)?(?:avatar|picture|photo|email)|hashes$/;
/** An object with one of these roles is about the user, unlike a widget with its `creator`. */
const OWN_ROLES = new Set(["", "user", "sender", "author", "member"]);
/** Bounds the work on an object with very many keys. */
const MAX_ROLES = 8;

export interface ProfileField {
  readonly holder: JsonObject;
  readonly key: string;
  readonly userId: string;
  readonly isName: boolean;
}

const plainKey = (key: string) =>
  key
    .slice(key.lastIndexOf(".") + 1)
    .replace(/[_-]/g, "")
    .toLowerCase();

function fieldsAbout(holder: JsonObject, role: string, userId: string): ProfileField[] {
  return Object.keys(holder).flatMap((key) => {
    const plain = plainKey(key);
    const rest = plain.startsWith(role) ? plain.slice(role.length) : undefined;
    // Beside a `sender`, a bare `name` is more likely that of a file or a thing.
    const aspect = rest ?? (OWN_ROLES.has(role) && plain !== "name" ? plain : "");
    const isName = NAME_KEY.test(aspect);
    return isName || OTHER_KEY.test(aspect) ? { holder, key, userId, isName } : [];
  });
}

/** `owner` is the hidden user whom the whole content is about, if its state key says so. */
export function profileFields(content: JsonObject, isHidden: IsHidden, owner?: string): ProfileField[] {
  const found = owner === undefined ? [] : [fieldsAbout(content, "", owner)];
  for (const holder of objectsIn(content)) {
    const roles = new Map<string, string>();
    for (const key of Object.keys(holder).sort()) {
      const value = holder[key];
      if (isObject(value) && isHidden(key)) found.push(fieldsAbout(value, "", key));
      const isHers = typeof value === "string" && isHidden(value);
      if (isHers && roles.size < MAX_ROLES) roles.set(plainKey(key).replace(ID_KEY, ""), value);
    }
    for (const [role, userId] of roles) found.push(fieldsAbout(holder, role, userId));
  }
  return found.flat();
}
