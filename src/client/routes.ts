import { unescape as percentDecode } from "node:querystring";

/** Where Lethe's own client endpoints are. */
export const CLIENT_PREFIX = "/_lethe/client/v1";

export type ClientRoute =
  | { readonly kind: "pass" | "refuse" | "deactivate" }
  /** `path` is what follows `CLIENT_PREFIX`. */
  | { readonly kind: "own"; readonly path: string }
  /** Puts an event in a room. `member` is whose membership it sets, if it is such a state event. */
  | { readonly kind: "send"; readonly member?: string };

const CLIENT_API = "^/_matrix/client/(?:api/v1|unstable/[^/]*\\.[^/]*|[^/]+)";
const DEACTIVATE = new RegExp(`${CLIENT_API}/account/deactivate$`);
const IN_ROOM = "send|state|invite|kick|ban|unban|upgrade";
const SEND = new RegExp(`${CLIENT_API}/(?:createRoom|knock|rooms/[^/]+/(?:${IN_ROOM}))(?:/|$)`);
const TYPED = new RegExp(`${CLIENT_API}/rooms/[^/]+/(send|state)/([^/]+)(?:/([^/]*))?$`);
/** Federation here would get round the shield, and the homeserver's private APIs are no client's business. */
const NOT_FOR_CLIENTS = /^\/(?:_matrix\/federation|_synapse(?!\/client(?:\/|$))|_lethe)(?:\/|$)/;

/**
 * What is watched is matched loosely, in case a homeserver is lenient about escapes and slashes. What is exempt is
 * matched on the path as it was sent, which is how Synapse reads it.
 */
export function classify(method: string, target: string): ClientRoute {
  const { path } = splitTarget(target);
  if (!path.startsWith("/")) return { kind: "refuse" };
  if (path.startsWith(`${CLIENT_PREFIX}/`)) return { kind: "own", path: path.slice(CLIENT_PREFIX.length) };
  const readings = readingsOf(path);
  const matches = (pattern: RegExp) => readings.some((reading) => pattern.test(reading));
  if (matches(NOT_FOR_CLIENTS)) return { kind: "refuse" };
  if (method !== "POST" && method !== "PUT") return { kind: "pass" };
  if (!matches(SEND)) return { kind: method === "POST" && matches(DEACTIVATE) ? "deactivate" : "pass" };

  const [, verb, type = "", stateKey = ""] = TYPED.exec(path) ?? [];
  if (verb === "send" && percentDecode(type) === "m.room.redaction") return { kind: "pass" };
  if (verb === "state" && percentDecode(type) === "m.room.member")
    return { kind: "send", member: percentDecode(stateKey) };
  return { kind: "send" };
}

/** `query` keeps its question mark, and is empty if there is none. */
export function splitTarget(target: string): { path: string; query: string } {
  const at = target.indexOf("?");
  return at < 0 ? { path: target, query: "" } : { path: target.slice(0, at), query: target.slice(at) };
}

/** The path with escapes decoded and empty segments dropped, before and after dot segments are resolved. */
function readingsOf(path: string): string[] {
  const segments = path
    .split("/")
    .filter((segment) => segment !== "")
    .map((segment) => percentDecode(segment).replaceAll("/", "%2F"));
  const resolved: string[] = [];
  for (const segment of segments) {
    if (segment === "..") resolved.pop();
    else if (segment !== ".") resolved.push(segment);
  }
  return [`/${segments.join("/")}`, `/${resolved.join("/")}`];
}
