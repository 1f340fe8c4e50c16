// As much of Synapse's client and admin APIs as Lethe's client listener and export use. Needs only Node.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { request, tryParse } from "./http.js";
import { freePort } from "./ports.js";
import { scratchDir } from "./processes.js";
import { signingKey } from "./signer.js";
import { unique } from "./story.js";

const ADMIN_TOKEN = "stub-admin-token";
const failure = (status, errcode) => ({ status, json: { errcode, error: errcode } });

/** For `startLethe`'s config. */
export const clientListener = async () => ({ listen: { client: { host: "127.0.0.1", port: await freePort() } } });

/** A request to `lethe`'s client listener, as `user` if there is one. */
export function viaLethe(lethe, user, method, target, body, headers) {
  const authorization = user ? { authorization: `Bearer ${user.token}` } : {};
  return request(lethe.url("client"), method, target, { body, headers: { ...authorization, ...headers } });
}

export class StubClientApi {
  name = "stub.test";
  key = signingKey();
  users = new Map();
  /** By ID: `{ members, count, event(index) }`. With no members, the whole server has left it. */
  rooms = new Map();
  /** Every request that arrived: `{ method, target, headers, body }`. */
  seen = [];
  /** May answer a request first, with `{ status, json }`, or with true if it has dealt with `response` itself. */
  intercept;

  static async start() {
    const stub = new StubClientApi();
    stub.server = createServer((incoming, response) => stub.#serve(incoming, response).catch(() => response.destroy()));
    await once(stub.server.listen(0, "127.0.0.1"), "listening");
    stub.url = `http://127.0.0.1:${stub.server.address().port}`;
    stub.adminTokenPath = join(scratchDir("stub"), "admin.token");
    writeFileSync(stub.adminTokenPath, ADMIN_TOKEN);
    return stub;
  }

  close() {
    this.server.close();
    this.server.closeAllConnections();
  }

  addUser(fields = {}, localpart = unique("user")) {
    const id = `@${localpart}:${this.name}`;
    const user = { id, token: unique("token"), deactivated: false, erased: false, uploads: [], ...fields };
    this.users.set(id, user);
    return user;
  }

  /** `events` are merged over a text message of the user's. Pass `{ count, event }` to generate them instead. */
  addRoom(user, events, members = [user.id]) {
    const id = `!${unique("room")}:${this.name}`;
    const { count, event } = Array.isArray(events) ? { count: events.length, event: (at) => events[at] } : events;
    const whole = (at) => ({
      type: "m.room.message",
      sender: user.id,
      event_id: `$event${at}`,
      origin_server_ts: 1_700_000_000_000 + at,
      ...event(at),
    });
    this.rooms.set(id, { members, count, event: whole });
    return id;
  }

  async #serve(incoming, response) {
    const { method, url: target, headers } = incoming;
    const call = { method, target, headers, body: Buffer.concat(await incoming.toArray()) };
    this.seen.push(call);
    const answer = (await this.intercept?.(call, response)) || this.answer(call);
    if (answer === true) return;
    response.writeHead(answer.status ?? 200, { "content-type": "application/json" });
    response.end(answer.bytes ?? JSON.stringify(answer.json));
  }

  answer({ method, target, headers, body }) {
    const { pathname, searchParams: query } = new URL(this.url + target);
    const token = headers.authorization?.replace("Bearer ", "") ?? query.get("access_token");
    if (pathname.endsWith("/query/profile")) {
      return this.users.get(query.get("user_id")).erased ? failure(404, "M_NOT_FOUND") : { json: { displayname: "A" } };
    }
    if (pathname.startsWith("/_matrix/federation/")) return failure(404, "M_NOT_FOUND");
    if (pathname.endsWith("/auth_metadata")) return failure(404, "M_UNRECOGNIZED");
    if (token === ADMIN_TOKEN) return this.#admin(pathname.split("/").slice(4).map(decodeURIComponent), query);
    const owner = [...this.users.values()].find((user) => user.token === token && !user.deactivated);
    if (!owner) return failure(401, "M_UNKNOWN_TOKEN");
    const user = (owner.bridge && this.users.get(query.get("user_id"))) || owner;
    if (pathname.endsWith("/whoami")) return { json: { user_id: user.id, is_guest: user.guest === true } };
    if (pathname.endsWith("/joined_rooms")) return { json: { joined_rooms: [] } };
    if (method !== "POST" || !pathname.endsWith("/deactivate")) return { json: { passed: true } };
    const { auth, erase } = tryParse(body) ?? {};
    if (auth?.password !== "right") return { status: 401, json: { session: "s", flows: [] } };
    Object.assign(user, { deactivated: true, erased: erase === true });
    return { json: { id_server_unbind_result: "success" } };
  }

  #admin([kind, id, part, mediaId], query) {
    const page = (items, list, next) => {
      const from = Number(query.get("from"));
      const end = from + Number(query.get("limit"));
      return {
        json: { [list]: items.slice(from, end), total: items.length, [next]: end < items.length ? end : undefined },
      };
    };
    const users = [...this.users.values()];
    const rooms = [...this.rooms];
    if (kind === "profile") return { json: { "m.tz": "Europe/Zurich" } };
    if (kind === "send_server_notice") return { json: { event_id: "$notice" } };
    if (kind === "media") {
      const upload = users.flatMap((user) => user.uploads).find((candidate) => candidate.media_id === mediaId);
      return upload.bytes ? { bytes: upload.bytes } : failure(404, "M_NOT_FOUND");
    }
    if (kind === "rooms" && part === "messages") return this.#messages(this.rooms.get(id), query);
    if (kind === "rooms" && id) return failure(404, "M_NOT_FOUND");
    if (kind === "rooms") {
      const listed = rooms.map(([room_id, { members }]) => ({ room_id, joined_local_members: members.length }));
      return page(listed, "rooms", "next_batch");
    }
    // Erased accounts are never listed, so that polling cannot do the work of the code under test.
    if (kind === "users" && !id) {
      const active = query.get("deactivated") === "false" ? users.filter((user) => !user.deactivated) : [];
      return page(
        active.map(({ id: name }) => ({ name, erased: false })),
        "users",
        "next_token",
      );
    }
    const user = this.users.get(id);
    if (!user) return failure(404, "M_NOT_FOUND");
    if (kind === "deactivate") return Object.assign(user, { deactivated: true, erased: true }) && { json: {} };
    if (part === "devices") return { json: { devices: [{ device_id: "PHONE" }] } };
    if (part === "joined_rooms") return { json: { joined_rooms: [] } };
    if (part === "media")
      return page(
        user.uploads.map(({ bytes: _, ...upload }) => upload),
        "media",
        "next_token",
      );
    if (part === "memberships") {
      const joined = rooms.filter(([, { members }]) => members.includes(id));
      return { json: { memberships: Object.fromEntries(joined.map(([roomId]) => [roomId, "join"])) } };
    }
    const { deactivated, erased, user_type, appservice_id } = user;
    return { json: { name: id, deactivated, erased, user_type, appservice_id, password_hash: "$2b$hash" } };
  }

  /** Ignores the filter. */
  #messages({ count, event }, query) {
    const from = Number(query.get("from").split("-")[1]);
    const length = Math.min(Number(query.get("limit")), count - from);
    const chunk = Array.from({ length }, (_, at) => event(from + at));
    return { json: { chunk, end: length > 0 ? `t1-${from + length}` : undefined } };
  }
}
