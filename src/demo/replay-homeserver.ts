import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { canonicalJson } from "../matrix/canonical-json.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { arrayAt, type Json, type JsonObject, objectAt, parseObject, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { roomVersion } from "../matrix/room-versions.js";
import { signJson } from "../matrix/signing.js";
import { parseAuthorization, verifyRequest } from "../matrix/x-matrix.js";
import { Peer } from "./peer.js";
import type { Recording } from "./recordings.js";
import { JOINING, READING } from "./replay-endpoints.js";
import { type Draft, ReplayRoom } from "./replay-room.js";

const KEY_LIFETIME = 86_400_000;

/**
 * Serves recorded rooms over the server-server API, on loopback. It checks who asks and that they are in the room, and
 * treats all history as shared. It shows what Lethe sends; only a real homeserver shows what another server accepts.
 */
export class ReplayHomeserver {
  readonly name: string;
  readonly rooms: ReplayRoom[] = [];
  /** Every server whose key it can vouch for, itself included. */
  readonly peers = new Map<string, Peer>();
  readonly #server = createServer(async (request, response) => {
    const [status, json] = await this.#answer(request).then(
      (answer): [number, Json] => [200, answer],
      (error): [number, Json] => [error instanceof MatrixError ? error.status : 500, errorBody(error)],
    );
    response.writeHead(status, { "content-type": "application/json" }).end(canonicalJson(json));
  });

  constructor(recordings: readonly Recording[]) {
    this.name = recordings[0]?.homeserver ?? "";
    for (const { keys, version, events } of recordings) {
      const rules = roomVersion(version);
      if (!rules) throw new Error(`A recording has the unknown room version ${version}`);
      for (const [name, keyFile] of Object.entries(keys)) this.peers.set(name, new Peer(name, keyFile));
      this.rooms.push(new ReplayRoom(rules, events));
    }
  }

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  async listen(): Promise<this> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return this;
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  /** The server of that name. One that is in no recording is made, with a fresh key. */
  peer(name: string): Peer {
    const peer = this.peers.get(name) ?? new Peer(name);
    this.peers.set(name, peer);
    return peer;
  }

  /** Adds an event to the end of a room, signed by its sender's server. */
  append(room: ReplayRoom, draft: Draft): Pdu {
    return room.add(this.peer(serverOf(draft.sender)).complete(room.template(draft), room.version));
  }

  async #answer(request: IncomingMessage): Promise<Json> {
    const bytes = await buffer(request);
    const body = bytes.length > 0 ? parseObject(bytes) : undefined;
    const { pathname, searchParams: query } = new URL(request.url ?? "", this.url);
    const [, , api, apiVersion, endpoint = "", first = "", second = ""] = pathname.split("/").map(decodeURIComponent);

    if (api === "key" && endpoint === "server") return this.#keysOf(this.peer(this.name));
    if (api === "key" && endpoint === "query") {
      const names = first ? [first] : Object.keys(objectAt(body, "server_keys") ?? {});
      return { server_keys: names.flatMap((name) => this.peers.get(name) ?? []).map((peer) => this.#keysOf(peer)) };
    }
    if (api === "federation" && endpoint === "version") return { server: { name: "Replay", version: "1" } };
    if (api === "federation" && endpoint === "send") return this.#takeTransaction(request, body);

    const handle = new Map(Object.entries({ ...JOINING, ...READING })).get(endpoint);
    if (api !== "federation" || !handle) throw new MatrixError(404, "M_UNRECOGNIZED", "Unrecognized request");
    const origin = this.#authenticate(request, body);
    const byEvent = endpoint === "event";
    const room = this.rooms.find(({ id, events }) => (byEvent ? events.has(first) : id === first));
    if (!room && (byEvent || endpoint in JOINING)) throw new MatrixError(404, "M_NOT_FOUND", "Not found");
    if (!room || (endpoint in READING && !room.joinedServers().includes(origin))) {
      throw new MatrixError(403, "M_FORBIDDEN", "Host not in room.");
    }
    const answer = handle({ room, argument: byEvent ? first : second, query, body, serverName: this.name });
    return endpoint === "send_join" && apiVersion === "v1" ? [200, answer] : answer;
  }

  #takeTransaction(request: IncomingMessage, body: JsonObject | undefined): Json {
    this.#authenticate(request, body);
    const taken = (arrayAt(body, "pdus") ?? []).flatMap(
      (pdu) => this.rooms.find(({ id }) => id === stringAt(pdu, "room_id"))?.add(pdu) ?? [],
    );
    return { pdus: Object.fromEntries(taken.map(({ id }) => [id, {}])) };
  }

  #authenticate({ method = "", url: uri = "", headersDistinct }: IncomingMessage, content?: JsonObject): string {
    const { origin = "", signatures = [] } = parseAuthorization(headersDistinct.authorization ?? []) ?? {};
    const key = this.peers.get(origin)?.key;
    const signed = { method, uri, origin, destination: this.name, content };
    if (key && signatures.some(({ sig }) => verifyRequest(signed, key.id, sig, key.publicKey))) return origin;
    throw new MatrixError(401, "M_UNAUTHORIZED", "Invalid signature");
  }

  #keysOf({ name, key }: Peer): JsonObject {
    const keys = {
      server_name: name,
      valid_until_ts: Date.now() + KEY_LIFETIME,
      verify_keys: { [key.id]: { key: key.publicKey } },
      old_verify_keys: {},
    };
    return signJson(signJson(keys, name, key), this.name, this.peer(this.name).key);
  }
}

function errorBody(error: unknown): Json {
  return error instanceof MatrixError ? error.toJSON() : { errcode: "M_UNKNOWN", error: "Internal server error" };
}
