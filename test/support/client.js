import { createHmac, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { path, request } from "./http.js";
import { waitFor } from "./wait.js";

export const PASSWORD = "correct horse battery";
export const REGISTRATION_SECRET = "test-registration-secret";

/** Makes an account through shared-secret registration, which Synapse and Dendrite both have. */
export async function register(server, localpart, { admin = false, displayName } = {}) {
  const target = "/_synapse/admin/v1/register";
  const { nonce } = (await request(server.url, "GET", target)).json;
  const mac = createHmac("sha1", REGISTRATION_SECRET)
    .update([nonce, localpart, PASSWORD, admin ? "admin" : "notadmin"].join("\0"))
    .digest("hex");
  const body = { nonce, username: localpart, password: PASSWORD, displayname: displayName, admin, mac };
  const { status, json, text } = await request(server.url, "POST", target, { body });
  if (status !== 200) throw new Error(`Could not register ${localpart}: ${text}`);
  return new Client(server, json.user_id, json.access_token);
}

/** A signed-in user. Methods that make an event return its ID. Any answer but 200 throws, with `status` and `errcode`. */
export class Client {
  constructor(server, id, token) {
    this.server = server;
    this.id = id;
    this.token = token;
  }

  /** `target` is under /_matrix/client/v3, unless it starts with `/_`. */
  async call(method, target, body, headers) {
    const full = target.startsWith("/_") ? target : `/_matrix/client/v3${target}`;
    const options = { body, headers: { authorization: `Bearer ${this.token}`, ...headers } };
    const { status, json, text } = await request(this.server.url, method, full, options);
    if (status === 200) return json;
    throw Object.assign(new Error(`${method} ${full}: ${status} ${text}`), { status, errcode: json?.errcode });
  }

  /** A public room, unless `options` (the body of /createRoom) say otherwise. */
  async createRoom(version, options = {}) {
    const body = { preset: "public_chat", room_version: version && String(version), ...options };
    return (await this.call("POST", "/createRoom", body)).room_id;
  }

  /** `via` is the server to join through, when the user's own is not in the room. */
  join(roomId, via) {
    return this.call("POST", path`/join/${roomId}` + (via ? path`?server_name=${via.name}` : ""), {});
  }

  knock(roomId, via) {
    return this.call("POST", path`/knock/${roomId}?server_name=${via.name}`, {});
  }

  leave(roomId, reason) {
    return this.call("POST", path`/rooms/${roomId}/leave`, { reason });
  }

  invite(roomId, user) {
    return this.call("POST", path`/rooms/${roomId}/invite`, { user_id: user.id });
  }

  kick(roomId, user, reason) {
    return this.call("POST", path`/rooms/${roomId}/kick`, { user_id: user.id, reason });
  }

  ban(roomId, user, reason) {
    return this.call("POST", path`/rooms/${roomId}/ban`, { user_id: user.id, reason });
  }

  async send(roomId, type, content) {
    return (await this.call("PUT", path`/rooms/${roomId}/send/${type}/${randomUUID()}`, content)).event_id;
  }

  say(roomId, body, extra) {
    return this.send(roomId, "m.room.message", { msgtype: "m.text", body, ...extra });
  }

  async redact(roomId, eventId, reason) {
    return (await this.call("PUT", path`/rooms/${roomId}/redact/${eventId}/${randomUUID()}`, { reason })).event_id;
  }

  async setState(roomId, type, content, stateKey = "") {
    return (await this.call("PUT", path`/rooms/${roomId}/state/${type}/${stateKey}`, content)).event_id;
  }

  /** Every event of the room's current state. */
  state(roomId) {
    return this.call("GET", path`/rooms/${roomId}/state`);
  }

  /** Gives a user a power level, or with `undefined` takes their name out of the power levels. */
  async setPower(roomId, user, level) {
    const levels = await this.call("GET", path`/rooms/${roomId}/state/m.room.power_levels/`);
    return this.setState(roomId, "m.room.power_levels", { ...levels, users: { ...levels.users, [user.id]: level } });
  }

  setAvatar(url) {
    return this.call("PUT", path`/profile/${this.id}/avatar_url`, { avatar_url: url });
  }

  /** Returns the upload's mxc:// URI. */
  async upload(bytes, type = "text/plain", name = "upload") {
    const target = path`/_matrix/media/v3/upload?filename=${name}`;
    return (await this.call("POST", target, Buffer.from(bytes), { "content-type": type })).content_uri;
  }

  /** One page of history, newest first. Asking for it is what makes a server backfill. */
  page(roomId, from, limit = 100) {
    return this.call("GET", path`/rooms/${roomId}/messages?dir=b&limit=${limit}` + (from ? path`&from=${from}` : ""));
  }

  /** Waits for a message with this body among the room's newest, and returns it. */
  sees(roomId, body, options) {
    const find = async () => (await this.page(roomId, undefined, 5)).chunk.find((event) => event.content.body === body);
    return waitFor(`${this.id} to see "${body}"`, find, { interval: 200, ...options });
  }

  /** Pages back until the server says that there is no more. Oldest first. */
  async scrollOnce(roomId, { limit = 100, onPage } = {}) {
    const events = [];
    let from;
    do {
      const { chunk, end } = await this.page(roomId, from, limit);
      events.push(...chunk);
      await onPage?.(events);
      from = end === from ? undefined : end;
    } while (from);
    return events.reverse();
  }

  /**
   * The room's timeline, oldest first, read as a client scrolls back. Servers backfill in the background and may say
   * "no more" too early, so it starts over until a pass reaches the room's creation and finds nothing new, or nothing new
   * has come for `patience` ms. `onPage(eventsSoFar)` is awaited after each page.
   */
  async scrollBack(roomId, { limit = 100, patience = 15_000, onPage } = {}) {
    let known = -1;
    let lastProgress = Date.now();
    for (;;) {
      const events = await this.scrollOnce(roomId, { limit, onPage });
      if (events.length > known) {
        known = events.length;
        lastProgress = Date.now();
      } else if (events.some(({ type }) => type === "m.room.create") || Date.now() - lastProgress > patience) {
        return events;
      } else {
        await sleep(300);
      }
    }
  }
}

/** The text of each message that has any. */
export function bodies(events) {
  return events
    .filter(({ type, content }) => type === "m.room.message" && content.body)
    .map(({ content }) => content.body);
}
