// The homeserver behind a released store: the demo's replay of recorded rooms, with as much of Synapse's admin API as an
// erasure needs. It also stands in for the bridges that notices go to.
import { once } from "node:events";
import { createServer } from "node:http";
import { request, tryParse } from "../support/http.js";

const NOT_FOUND = [404, { errcode: "M_NOT_FOUND", error: "Not found" }];
const UNRECOGNISED = [404, { errcode: "M_UNRECOGNIZED", error: "Unrecognized request" }];
const REPLAYED = /^\/_matrix\/(federation|key)\//;

const clientForm = ({ id, roomId, json }) => ({ ...json, event_id: id, room_id: roomId });
const stateOf = (room) => [...room.stateAfter().values()];
const membersOf = (room) => stateOf(room).filter(({ type }) => type === "m.room.member");

export class Homeserver {
  /** The bridges that answer notices with an error. */
  downBridges = new Set();
  /** `{ bridge, user_id }` for each notice that a bridge took. */
  notices = [];
  #server = createServer(async (incoming, response) => {
    const body = Buffer.concat(await incoming.toArray().catch(() => []));
    const [status, json] = await this.#answer(incoming, body).catch(() => [500, { errcode: "M_UNKNOWN" }]);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(json));
  });

  /** `accounts` are `{ name, deactivated, erased, uploads }`. A user's access token is their ID. */
  constructor(replay, accounts) {
    this.replay = replay;
    this.name = replay.name;
    this.accounts = accounts;
  }

  async listen() {
    await Promise.all([this.replay.listen(), once(this.#server.listen(0, "127.0.0.1"), "listening")]);
    this.url = `http://127.0.0.1:${this.#server.address().port}`;
    return this;
  }

  close() {
    this.replay.close();
    this.#server.close().closeAllConnections();
  }

  account(userId) {
    return this.accounts.find(({ name }) => name === userId);
  }

  room(roomId) {
    return this.replay.rooms.find(({ id }) => id === roomId);
  }

  async #answer({ method, url: target, headers: { authorization = "" } }, bytes) {
    const { pathname, searchParams: query } = new URL(target, this.url);
    const parts = pathname.split("/").slice(1).map(decodeURIComponent);
    const body = tryParse(bytes);
    if (parts[0] === "bridges") return this.#takeNotice(parts[1], body);
    if (parts[0] === "_synapse") return this.#admin(method, parts.slice(3), query);
    if (parts[1] === "client") return this.#client(parts.at(-1), authorization.replace("Bearer ", ""), pathname);
    if (!REPLAYED.test(pathname)) return UNRECOGNISED;
    if (parts[3] === "send") return this.#takeEvents(body);
    const headers = authorization ? { authorization } : {};
    const { status, json } = await request(this.replay.url, method, target, { headers, body });
    return [status, json];
  }

  #takeNotice(bridge, notice) {
    if (this.downBridges.has(bridge)) return [503, { errcode: "M_UNKNOWN" }];
    this.notices.push({ bridge, ...notice });
    return [200, {}];
  }

  #takeEvents({ pdus = [] } = {}) {
    return [200, { pdus: Object.fromEntries(pdus.map((pdu) => [this.room(pdu.room_id).add(pdu).id, {}])) }];
  }

  #client(last, token, pathname) {
    if (last === "whoami") return [200, { user_id: this.account(token) ? token : `@admin:${this.name}` }];
    if (last === "versions") return [200, { versions: ["v1.12"] }];
    if (last === "joined_rooms") return [200, { joined_rooms: [] }];
    if (last === "deactivate") return [401, { session: "s", flows: [{ stages: ["m.login.password"] }] }];
    return pathname.includes("/profile/") ? [200, {}] : UNRECOGNISED;
  }

  #admin(method, [kind, id, part], query) {
    if (kind === "server_version") return [200, { server_version: "1.163.2" }];
    if (kind === "rooms") return id ? this.#aboutRoom(this.room(id), part, query) : this.#roomList();
    if (kind === "users" && id === undefined) {
      return [200, { users: this.accounts.filter(({ deactivated }) => `${deactivated}` === query.get("deactivated")) }];
    }
    if (kind === "users") return this.#aboutUser(method, id, part);
    if (kind === "send_server_notice") return this.#remind();
    if (kind !== "deactivate") return UNRECOGNISED;
    Object.assign(this.account(id), { deactivated: true, erased: true });
    return [200, { id_server_unbind_result: "success" }];
  }

  /** Only the first goes through, so that `consent remind` has both outcomes to report. */
  #remind() {
    if (this.hasReminded) return [400, { errcode: "M_UNKNOWN", error: "Refused" }];
    this.hasReminded = true;
    return [200, { event_id: "$notice" }];
  }

  #roomList() {
    return [200, { rooms: this.replay.rooms.map(({ id }) => ({ room_id: id, joined_local_members: 1 })) }];
  }

  #aboutRoom(room, part, query) {
    if (!room || part === "delete_status") return NOT_FOUND;
    if (part === undefined) return [200, { room_id: room.id, version: room.version.id }];
    if (part === "state") {
      const wanted = ({ type }) => !query.has("type") || type === query.get("type");
      return [200, { state: stateOf(room).filter(wanted).map(clientForm) }];
    }
    if (part !== "messages") return UNRECOGNISED;
    const events = [...room.events.values()].map(clientForm);
    return [200, { chunk: query.get("dir") === "b" ? events.reverse() : events }];
  }

  #aboutUser(method, userId, part) {
    const memberships = this.replay.rooms.flatMap((room) =>
      membersOf(room)
        .filter(({ stateKey }) => stateKey === userId)
        .map(({ content }) => [room.id, content.membership]),
    );
    if (part === "memberships") return [200, { memberships: Object.fromEntries(memberships) }];
    if (part === "joined_rooms") {
      return [200, { joined_rooms: memberships.filter(([, kind]) => kind === "join").map(([roomId]) => roomId) }];
    }
    const account = this.account(userId);
    if (!account) return NOT_FOUND;
    if (part === undefined) return [200, account];
    if (part === "devices") return [200, { devices: [] }];
    if (part !== "media") return UNRECOGNISED;
    const { uploads } = account;
    if (method === "DELETE") account.uploads = [];
    return [200, { total: uploads.length, media: uploads.map((id) => ({ media_id: id })) }];
  }
}
