import type { Json } from "../matrix/json.js";
import { encode } from "./answer.js";
import { classify } from "./classify.js";
import type { ProxyDeps } from "./deps.js";
import { Exchange, type Transport } from "./exchange.js";
import { answerTo } from "./pipeline.js";

export interface PreviewRequest {
  readonly method: string;
  /** Path and query, encoded. */
  readonly path: string;
  readonly body?: Json;
}

/** Endpoints that only read. */
const PREVIEWABLE = new Set([
  "backfill",
  "event",
  "get_missing_events",
  "timestamp_to_event",
  "state",
  "state_ids",
  "event_auth",
  "make_join",
  "make_knock",
  "hierarchy",
  "public_rooms",
]);

/**
 * What `server` would get if it were in the room: the homeserver is asked under its own name, and its answer goes
 * through the real rewrite and last check. Nothing is counted, and `server` is admitted to nothing.
 */
export async function previewAs(deps: ProxyDeps, server: string, { method, path, body }: PreviewRequest) {
  const { endpoint, params } = classify(method, path);
  if (!PREVIEWABLE.has(endpoint.name)) throw new Error(`The endpoint ${endpoint.name} cannot be previewed`);
  const unrecorded = { ...deps, views: deps.views.hypothetical(), recorder: { ...deps.recorder, lastCheckBlock() {} } };
  const bytes = body === undefined ? undefined : encode(body)[0];
  const request = { method, target: path, params, body: bytes, credentials: undefined };
  const answer = await deps.client.holding((claim) => {
    const transport: Transport = { identify: async () => server, takeTurn: async () => () => {}, claim: () => claim };
    const forward = () => deps.client.request(method, path, body, claim);
    return answerTo(new Exchange(unrecorded, request, transport), endpoint, forward);
  });
  if (!answer) throw new Error("A preview is never streamed");
  return { status: answer.status, body: Buffer.concat(answer.body) };
}
