// Spec: Server-Server API, "Querying Keys Through Another Server".
import { arrayAt, type Json, parseJson } from "../matrix/json.js";
import { type Upstream, unreadableAnswer } from "./upstream.js";

/** What a homeserver, or a proxy in front of it, answers for a route that it does not offer. */
const NOT_OFFERED = [400, 403, 404, 405, 501];

/** The key documents that the homeserver gives for `wanted`. Undefined if it turns the question down. */
export async function askNotary(upstream: Upstream, serverName: string, wanted: object): Promise<Json[] | undefined> {
  const { status, body } = await upstream.fetch({
    method: "POST",
    path: "/_matrix/key/v2/query",
    // Dendrite answers about keys only under its own name.
    headers: ["host", serverName, "content-type", "application/json"],
    body: Buffer.from(JSON.stringify({ server_keys: wanted })),
  });
  if (NOT_OFFERED.includes(status)) return undefined;
  if (status >= 500 || status === 429) throw unreadableAnswer();
  if (status !== 200) return [];
  try {
    return arrayAt(parseJson(body), "server_keys") ?? [];
  } catch {
    throw unreadableAnswer();
  }
}

/** Tuwunel and Continuwuity have none. The question is about the homeserver itself, so no caller can sway the answer. */
export async function hasNotary(upstream: Upstream, serverName: string): Promise<boolean> {
  return (await askNotary(upstream, serverName, { [serverName]: {} })) !== undefined;
}
