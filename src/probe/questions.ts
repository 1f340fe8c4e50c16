import type { JsonObject } from "../matrix/json.js";
import { ROOM_VERSIONS } from "../matrix/room-versions.js";

/** Synapse gives no more than this in one answer. */
export const PAGE_SIZE = 100;

/** A federation request that changes nothing. */
export interface Question {
  readonly endpoint: string;
  readonly method: "GET" | "POST";
  readonly path: string;
  readonly body?: JsonObject;
  /** The keys under which its answer lists whole, signed events. */
  readonly lists: readonly string[];
}

export type Ask = (question: Question) => Promise<{ status: number; body: Buffer }>;

const part = encodeURIComponent;

function get(endpoint: string, rest: string, lists: readonly string[] = []): Question {
  return { endpoint, method: "GET", path: `/_matrix/federation/v1/${endpoint}/${rest}`, lists };
}

export function backfill(roomId: string, from: readonly string[], limit = PAGE_SIZE): Question {
  return get("backfill", `${part(roomId)}?${from.map((id) => `v=${part(id)}`).join("&")}&limit=${limit}`, ["pdus"]);
}

export function state(roomId: string, eventId: string): Question {
  return get("state", `${part(roomId)}?event_id=${part(eventId)}`, ["pdus", "auth_chain"]);
}

export function stateIds(roomId: string, eventId: string): Question {
  return get("state_ids", `${part(roomId)}?event_id=${part(eventId)}`);
}

export function event(eventId: string): Question {
  return get("event", part(eventId), ["pdus"]);
}

export function hierarchy(roomId: string): Question {
  return get("hierarchy", part(roomId));
}

/** Asking for a template changes nothing. The `send_` request that follows one would, so it is never made. */
export function template(membership: "join" | "knock", roomId: string, userId: string): Question {
  const versions = ROOM_VERSIONS.map(({ id }) => `ver=${id}`).join("&");
  return get(`make_${membership}`, `${part(roomId)}/${part(userId)}?${versions}`);
}

/** Everything that a server can ask about one event. */
export function about(roomId: string, { id, timestamp }: { id: string; timestamp: number }): Question[] {
  const missing = { earliest_events: [], latest_events: [id], limit: 20, min_depth: 0 };
  return [
    event(id),
    backfill(roomId, [id], 10),
    get("event_auth", `${part(roomId)}/${part(id)}`, ["auth_chain"]),
    state(roomId, id),
    stateIds(roomId, id),
    { ...get("get_missing_events", part(roomId), ["events"]), method: "POST", body: missing },
    get("timestamp_to_event", `${part(roomId)}?ts=${timestamp}&dir=b`),
  ];
}
