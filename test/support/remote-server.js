// Another server's side of federation with a generated room: signed requests, a join, and a scroll like Synapse's.
import { eventIdOf } from "../../src/matrix/hashes.ts";
import { authorizationHeader } from "../../src/matrix/x-matrix.ts";
import { server } from "./generated-room.js";
import { path, request } from "./http.js";

export const V1 = "/_matrix/federation/v1";
export const citedIds = (citations) => citations.map((citation) => [citation].flat()[0]);

export class RemoteServer {
  /** Every body that it was sent. */
  received = [];

  /** `via` is anything with a `url`: Lethe, or the homeserver itself. */
  constructor(name, home, via) {
    Object.assign(this, server(name), { home, via });
  }

  authorization(method, uri, content) {
    return authorizationHeader({ method, uri, origin: this.name, destination: this.home.name, content }, this.fastKey);
  }

  async ask(method, uri, body) {
    const headers = { authorization: this.authorization(method, uri, body) };
    const answer = await request(this.via.url, method, uri, { body, headers });
    this.received.push(answer.text);
    return answer;
  }

  get(uri) {
    return this.ask("GET", V1 + uri);
  }

  backfill(room, ids, limit = 100) {
    return this.get(`${path`/backfill/${room.id}`}?${ids.map((id) => path`v=${id}`).join("&")}&limit=${limit}`);
  }

  /** Resolves to the answer of `send_join`, or to that of `make_join` if it refuses. */
  async join(room, { api = "v2", user = `@carol:${this.name}` } = {}) {
    room.clock = Math.max(room.clock, Date.now());
    const offer = await this.get(path`/make_join/${room.id}/${user}`);
    if (offer.status !== 200) return offer;
    this.joinEvent = room.complete(offer.json.event);
    const id = eventIdOf(this.joinEvent, room.version);
    return this.ask("PUT", path`/_matrix/federation/${api}/send_join/${room.id}/${id}`, this.joinEvent);
  }

  /**
   * Backfills until nothing new comes, and returns the timeline by ID. As Synapse does, it keeps asking for every
   * parent that is not in its timeline, naming the five nearest to the oldest event that it has.
   */
  async scroll(room, from = this.joinEvent, limit = 100) {
    const timeline = new Map([[eventIdOf(from, room.version), from]]);
    const spent = new Set();
    for (;;) {
      const gaps = [...timeline.values()]
        .sort((a, b) => a.depth - b.depth)
        .flatMap((event) => citedIds(event.prev_events).filter((id) => !timeline.has(id) && !spent.has(id)));
      const points = [...new Set(gaps)].slice(0, 5);
      if (points.length === 0) return timeline;
      const { status, json, text } = await this.backfill(room, points, limit);
      if (status !== 200) throw new Error(`Backfill answered ${status}: ${text}`);
      const before = timeline.size;
      for (const event of json.pdus) timeline.set(eventIdOf(event, room.version), event);
      if (timeline.size === before) spent.add(points[0]);
    }
  }
}
