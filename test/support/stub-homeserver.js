// A homeserver over generated rooms. It applies membership and history visibility, but believes any X-Matrix header,
// so that tests see Lethe's own checks. It says nothing about what a real server would accept.
import { once } from "node:events";
import { createServer } from "node:http";
import { canonicalJson } from "../../src/matrix/canonical-json.ts";
import { parseJson } from "../../src/matrix/json.ts";
import { redact } from "../../src/matrix/redaction.ts";
import { GeneratedRoom, server, slot } from "./generated-room.js";
import { signJson } from "./signer.js";

const list = (texts) => `[${texts.join(",")}]`;
const whole = (events) => list(events.map(({ text }) => text));
const ids = (events) => events.map(({ id }) => id);
const NOT_FOUND = [404, { errcode: "M_NOT_FOUND", error: "Not found" }];

/** Whether the homeserver would give this server the event's content. */
export function isVisible(room, event, origin) {
  if (!room.restricted) return true;
  const state = [...room.stateAfter([event]).values()];
  const visibility = room.stateAfter([event]).get(slot("m.room.history_visibility"))?.setting;
  if (visibility !== "joined" && visibility !== "invited") return true;
  return GeneratedRoom.has(state, origin, "join", ...(visibility === "invited" ? ["invite"] : []));
}

function shown(room, events, origin) {
  const show = (event) =>
    isVisible(room, event, origin) ? event.text : canonicalJson(redact(parseJson(event.text), room.version));
  return list(events.map(show));
}

const template = (room, user, membership) => ({
  room_version: room.version.id,
  event: room.template({ sender: user, type: "m.room.member", stateKey: user, content: { membership } }),
});

/** Each gives JSON text, a value, or nothing for a 404. */
const OPEN = {
  make_join: ({ room, argument }) => template(room, argument, "join"),
  make_leave: ({ room, argument }) =>
    room.stateAfter().get(slot("m.room.member", argument))?.setting === "join" && template(room, argument, "leave"),
  send_join({ room, body, version }) {
    const join = room.receive(parseJson(body));
    const state = room.stateBefore(join);
    const text = `{"event":${join.text},"members_omitted":false,"state":${whole(state)},"auth_chain":${whole(room.authChain(state))}}`;
    return version === "v1" ? `[200,${text}]` : text;
  },
};

const FOR_MEMBERS = {
  event: ({ room, id, origin }) => `{"pdus":${shown(room, [room.events.get(id)], origin)}}`,
  backfill: ({ room, query, origin }) =>
    `{"pdus":${shown(room, room.history(query.getAll("v"), Math.min(query.get("limit"), 100)), origin)}}`,
  event_auth: ({ room, argument }) =>
    room.events.has(argument) && `{"auth_chain":${whole(room.authChain([room.events.get(argument)]))}}`,
  state: ({ room, state }) => state && `{"pdus":${whole(state)},"auth_chain":${whole(room.authChain(state))}}`,
  state_ids: ({ room, state }) => state && { pdu_ids: ids(state), auth_chain_ids: ids(room.authChain(state)) },
  get_missing_events({ room, body, origin }) {
    const { latest_events: latest, earliest_events: earliest, limit = 10 } = JSON.parse(body);
    const parents = latest.flatMap((id) => ids(room.events.get(id)?.prevs ?? []));
    const missing = room.history(parents, limit).filter(({ id }) => !earliest.includes(id));
    return `{"events":${shown(room, missing.reverse(), origin)}}`;
  },
  timestamp_to_event({ room, query }) {
    const time = Number(query.get("ts"));
    let event = room.heads.at(-1);
    while (event && event.timestamp > time) [event] = event.prevs;
    return event && { event_id: event.id, origin_server_ts: event.timestamp };
  },
};

export class StubHomeserver {
  rooms = new Map();
  /** `{ method, target, origin, headers, body }` of each request, if `recording`. */
  requests = [];
  recording = true;
  /** `(request, response) => true` takes a request over. */
  intercept;
  #keys = new Map();
  #server = createServer({ maxHeaderSize: 65_536, keepAliveTimeout: 60_000 }, async (incoming, response) => {
    const body = Buffer.concat(await incoming.toArray().catch(() => []));
    const origin = /origin="?([^",\s]+)/i.exec(incoming.headers.authorization ?? "")?.[1];
    const request = { method: incoming.method, target: incoming.url, origin, headers: incoming.headersDistinct, body };
    if (this.recording) this.requests.push(request);
    if (await this.intercept?.(request, response)) return;
    const [status, answer] = this.answer(request);
    response.writeHead(status, { "content-type": "application/json" });
    response.end(typeof answer === "string" ? answer : JSON.stringify(answer));
  });

  constructor(name = "home.test") {
    Object.assign(this, server(name));
  }

  async listen() {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${this.#server.address().port}`;
    return this;
  }

  close() {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  /** A new room, founded by `@bob` of this server unless `founder` is given. */
  room(version, { founder = `@bob:${this.name}`, ...options } = {}) {
    const room = new GeneratedRoom(version, founder, options);
    room.restricted = (options.visibility ?? "shared") !== "shared";
    this.rooms.set(room.id, room);
    return room;
  }

  /** The requests that Lethe made under the homeserver's own name. */
  get ownRequests() {
    return this.requests.filter(({ origin }) => origin === this.name);
  }

  answer({ target, origin, body }) {
    const [path, search] = target.split("?");
    const [, api, version, endpoint, first, argument] = path.split("/").filter(Boolean).map(decodeURIComponent);
    if (api === "key" && endpoint === "server") return [200, this.#keysOf(this.name)];
    if (api === "key")
      return [200, { server_keys: Object.keys(JSON.parse(body).server_keys).map((name) => this.#keysOf(name)) }];
    if (endpoint === "version") return [200, { server: { name: "Stub", version: "1" } }];
    const handle = { ...OPEN, ...FOR_MEMBERS }[endpoint];
    if (!handle) return [404, { errcode: "M_UNRECOGNIZED", error: "Unrecognized request" }];
    if (!origin) return [401, { errcode: "M_UNAUTHORIZED", error: "Missing Authorization header" }];
    const room =
      endpoint === "event" ? [...this.rooms.values()].find(({ events }) => events.has(first)) : this.rooms.get(first);
    if (!room) return NOT_FOUND;
    if (endpoint in FOR_MEMBERS && !GeneratedRoom.has(room.stateAfter().values(), origin, "join")) {
      return [403, { errcode: "M_FORBIDDEN", error: "Host not in room" }];
    }
    const query = new URLSearchParams(search);
    const at = room.events.get(query.get("event_id"));
    const answer = handle({
      room,
      origin,
      version,
      id: first,
      argument,
      query,
      body,
      state: at && room.stateBefore(at),
    });
    return answer ? [200, answer] : NOT_FOUND;
  }

  #keysOf(name) {
    const { key } = server(name);
    const keys = {
      server_name: name,
      valid_until_ts: Date.now() + 86_400_000,
      verify_keys: { [key.id]: { key: key.publicKey } },
    };
    if (!this.#keys.has(name)) this.#keys.set(name, signJson(keys, server(name)));
    return this.#keys.get(name);
  }
}
