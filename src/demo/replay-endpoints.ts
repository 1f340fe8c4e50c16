import { MatrixError } from "../matrix/errors.js";
import { arrayAt, type Json, type JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { ReplayRoom } from "./replay-room.js";

export interface RoomRequest {
  readonly room: ReplayRoom;
  /** The path segment after the room's, decoded; for `/event`, the event's ID. */
  readonly argument: string;
  readonly query: URLSearchParams;
  readonly body: JsonObject | undefined;
  readonly serverName: string;
}

const PAGE = 100;
const jsonOf = (events: readonly Pdu[]) => events.map(({ json }) => json);
const idsOf = (events: readonly Pdu[]) => events.map(({ id }) => id);

function transaction(origin: string, events: readonly Pdu[]): Json {
  return { origin, origin_server_ts: Date.now(), pdus: jsonOf(events) };
}

function stateAsked({ room, query }: RoomRequest): Pdu[] {
  return room.stateBefore(room.get(query.get("event_id") ?? ""));
}

function offer({ room, argument: user }: RoomRequest, membership: string): Json {
  const event = room.template({ sender: user, type: "m.room.member", stateKey: user, content: { membership } });
  return { room_version: room.version.id, event };
}

/** Endpoints that any server may call. */
export const JOINING: Record<string, (request: RoomRequest) => Json> = {
  make_join: (request) => offer(request, "join"),
  make_leave: (request) => offer(request, "leave"),
  send_join({ room, body, serverName }) {
    const join = room.add(body ?? null);
    const state = room.stateBefore(join);
    const auth_chain = jsonOf(room.authChain([join, ...state]));
    return { origin: serverName, event: join.json, state: jsonOf(state), auth_chain, members_omitted: false };
  },
};

/** Endpoints for servers that are in the room. */
export const READING: Record<string, (request: RoomRequest) => Json> = {
  event: ({ room, argument, serverName }) => transaction(serverName, [room.get(argument)]),
  event_auth({ room, argument }) {
    const event = room.get(argument);
    // Synapse lists the event itself too.
    return { auth_chain: jsonOf([event, ...room.authChain([event])]) };
  },
  backfill({ room, query, serverName }) {
    return transaction(
      serverName,
      room.history(query.getAll("v")).slice(0, Math.min(Number(query.get("limit")), PAGE)),
    );
  },
  state(request) {
    const state = stateAsked(request);
    return { pdus: jsonOf(state), auth_chain: jsonOf(request.room.authChain(state)) };
  },
  state_ids(request) {
    const state = stateAsked(request);
    return { pdu_ids: idsOf(state), auth_chain_ids: idsOf(request.room.authChain(state)) };
  },
  get_missing_events({ room, body }) {
    const ids = (key: string) => (arrayAt(body, key) ?? []).map(String);
    const parents = ids("latest_events").flatMap((id) => room.events.get(id)?.prevEvents ?? []);
    const missing = room.history(parents, ids("earliest_events")).slice(0, Number(body?.limit ?? 10));
    return { events: jsonOf(missing.reverse()) };
  },
  timestamp_to_event({ room, query }) {
    const time = Number(query.get("ts"));
    const events = [...room.events.values()].sort((a, b) => a.timestamp - b.timestamp);
    const event =
      query.get("dir") === "b"
        ? events.findLast(({ timestamp }) => timestamp <= time)
        : events.find(({ timestamp }) => timestamp >= time);
    if (!event) throw new MatrixError(404, "M_NOT_FOUND", "No event in that direction");
    return { event_id: event.id, origin_server_ts: event.timestamp };
  },
};
