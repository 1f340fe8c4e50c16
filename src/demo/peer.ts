import { randomBytes } from "node:crypto";
import { request } from "undici";
import { toBase64 } from "../matrix/base64.js";
import { canonicalJson } from "../matrix/canonical-json.js";
import { eventIdOf } from "../matrix/hashes.js";
import { arrayAt, type JsonObject, objectAt, parseObject } from "../matrix/json.js";
import { type Pdu, readPdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { hashAndSignEvent, parseSigningKeys, type SigningKey } from "../matrix/signing.js";
import { authorizationHeader } from "../matrix/x-matrix.js";

/** A homeserver's name, and where its federation API is reached. */
export interface Destination {
  readonly name: string;
  readonly url: string;
}

interface RoomName {
  readonly id: string;
  readonly version: RoomVersion;
}

const encode = encodeURIComponent;

/** Just enough of a server to join a room and read it. */
export class Peer {
  readonly key: SigningKey;
  /** The body of every answer that it was given. */
  readonly received: string[] = [];

  constructor(
    readonly name: string,
    readonly keyFile = `ed25519 demo ${toBase64(randomBytes(32))}\n`,
  ) {
    [this.key] = parseSigningKeys(keyFile) as [SigningKey];
  }

  /** Makes a template into an event of this server's. */
  complete(template: JsonObject, version: RoomVersion): JsonObject {
    const id: JsonObject = version.hashedEventIds
      ? {}
      : { event_id: `$${randomBytes(9).toString("hex")}:${this.name}` };
    return hashAndSignEvent({ ...template, ...id }, version, this.name, this.key);
  }

  /** `target` is under /_matrix/federation. Throws unless the answer is 200. */
  async ask(to: Destination, method: string, target: string, content?: JsonObject): Promise<JsonObject> {
    const uri = `/_matrix/federation${target}`;
    const authorization = authorizationHeader(
      { method, uri, origin: this.name, destination: to.name, content },
      this.key,
    );
    const headers = { authorization, "content-type": "application/json" };
    const { statusCode, body } = await request(to.url + uri, {
      method,
      headers,
      body: content && canonicalJson(content),
      reset: true,
    });
    const text = await body.text();
    this.received.push(text);
    if (statusCode !== 200) throw new Error(`${target.split("/")[2]} answered ${statusCode}: ${text}`);
    return parseObject(text);
  }

  /** Returns the join, and the state and auth chain that it was answered with. */
  async join(to: Destination, { id, version }: RoomName, localpart: string): Promise<{ join: Pdu; given: Pdu[] }> {
    const user = encode(`@${localpart}:${this.name}`);
    const offer = await this.ask(to, "GET", `/v1/make_join/${encode(id)}/${user}?ver=${version.id}`);
    const join = this.complete(objectAt(offer, "event") ?? {}, version);
    const answer = await this.ask(to, "PUT", `/v2/send_join/${encode(id)}/${encode(eventIdOf(join, version))}`, join);
    const given = ["state", "auth_chain"].flatMap((key) => arrayAt(answer, key) ?? []);
    return { join: readPdu(join, version), given: given.map((event) => readPdu(event, version)) };
  }

  /** Backfills from these events until there is no more, and returns what came, oldest first. */
  async scrollBack(to: Destination, { id, version }: RoomName, from: readonly string[]): Promise<Pdu[]> {
    const events = new Map<string, Pdu>();
    const asked = new Set<string>();
    let wanted = from;
    while (wanted.length > 0) {
      for (const eventId of wanted) asked.add(eventId);
      const points = wanted.map((eventId) => `v=${encode(eventId)}`).join("&");
      const page = await this.ask(to, "GET", `/v1/backfill/${encode(id)}?${points}&limit=100`);
      const pdus = (arrayAt(page, "pdus") ?? []).map((event) => readPdu(event, version));
      for (const event of pdus) events.set(event.id, event);
      const oldest = pdus.sort((a, b) => a.depth - b.depth)[0];
      wanted = oldest?.prevEvents.filter((eventId) => !asked.has(eventId)) ?? [];
    }
    return [...events.values()].sort((a, b) => a.depth - b.depth);
  }
}
