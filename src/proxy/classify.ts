import { ENDPOINTS, type Endpoint, OUTSIDE, UNKNOWN } from "./endpoints.js";

export interface Route {
  readonly endpoint: Endpoint;
  readonly params: Readonly<Record<string, string>>;
}

const FORWARDED = /^\/_matrix\/(?:federation|key|media)\//;
/** Something between Lethe and the homeserver could resolve these, and reach a path that was never classified. */
const DOT_SEGMENT = /(?:^|[/\\])\.\.?(?:[/\\;]|$)/;

const PATTERNS = ENDPOINTS.map((endpoint) => ({ endpoint, parts: endpoint.path.split("/").slice(1) }));

/** As homeservers decode: an escape that is not one stays as it is. */
function decode(segment: string): string {
  if (!segment.includes("%")) return segment;
  return segment.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

function matches(parts: readonly string[], segments: readonly string[]): boolean {
  const open = parts.at(-1) === "**";
  const fixed = open ? parts.length - 1 : parts.length;
  if (open ? segments.length < fixed : segments.length !== fixed) return false;
  for (let index = fixed - 1; index >= 0; index--) {
    const part = parts[index] ?? "";
    if (part !== segments[index] && part !== "*" && !part.startsWith(":")) return false;
  }
  return true;
}

function patternFor(method: string, segments: readonly string[]) {
  // Synapse takes a HEAD for a GET.
  const asked = method === "HEAD" ? "GET" : method;
  return PATTERNS.find(({ endpoint, parts }) => matches(parts, segments) && endpoint.methods.includes(asked));
}

/** An answer without a body cannot be filtered, and its status alone can show that a user or an event exists. */
const takesHead = ({ treatment }: Endpoint) => treatment === "public" || treatment === "stream";

/** Finds a request's endpoint however its path is spelt: extra slashes and escapes must not lead round a rewrite. */
export function classify(method: string, target: string): Route {
  const query = target.indexOf("?");
  const path = query === -1 ? target : target.slice(0, query);
  const segments = path.split("/").filter(Boolean).map(decode);
  if (target.includes("#") || segments.some((segment) => DOT_SEGMENT.test(segment)))
    return { endpoint: OUTSIDE, params: {} };
  // Synapse takes an empty last parameter, and acts on a join or a knock whose path has no event ID.
  const found =
    patternFor(method, segments) ?? (path.endsWith("/") ? patternFor(method, [...segments, ""]) : undefined);
  const forwarded = FORWARDED.test(path);
  if (!found) return { endpoint: forwarded && segments[1] !== "media" ? UNKNOWN : OUTSIDE, params: {} };
  if (method === "HEAD" && !takesHead(found.endpoint)) return { endpoint: OUTSIDE, params: {} };
  const params: Record<string, string> = {};
  found.parts.forEach((part, index) => {
    if (part.startsWith(":")) params[part.slice(1)] = segments[index] ?? "";
  });
  return { endpoint: forwarded || found.endpoint.treatment === "refuse" ? found.endpoint : OUTSIDE, params };
}
