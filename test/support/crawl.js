import { path } from "./http.js";
import { federationRequest } from "./signer.js";

const V1 = "/_matrix/federation/v1";

/** The requests that read history, each as a function of a room and an event. */
export const HISTORY_REQUESTS = {
  event: (_, id) => ["GET", V1 + path`/event/${id}`],
  event_auth: (room, id) => ["GET", V1 + path`/event_auth/${room}/${id}`],
  state: (room, id) => ["GET", V1 + path`/state/${room}?event_id=${id}`],
  state_ids: (room, id) => ["GET", V1 + path`/state_ids/${room}?event_id=${id}`],
  backfill: (room, id) => ["GET", V1 + path`/backfill/${room}?v=${id}&limit=100`],
  get_missing_events: (room, id) => [
    "POST",
    V1 + path`/get_missing_events/${room}`,
    { earliest_events: [], latest_events: [id], limit: 20 },
  ],
};

export function askAbout(from, to, endpoint, roomId, eventId, { via } = {}) {
  const [method, uri, body] = HISTORY_REQUESTS[endpoint](roomId, eventId);
  return federationRequest(from, to, method, uri, { body, via });
}

/** The IDs in `prev_events` or `auth_events`, which v1 and v2 pair with hashes. */
export const cited = (references = []) => references.map((entry) => (Array.isArray(entry) ? entry[0] : entry));

export const eventsIn = (json) => [json?.pdus, json?.auth_chain, json?.events].flatMap((events) => events ?? []);

/**
 * Asks every history endpoint about each of `eventIds`, and about every ID that the answers lead to, as a curious server
 * could. `only` narrows the endpoints. Returns `[{ endpoint, eventId, status, text, json }]`.
 */
export async function crawl(from, to, roomId, eventIds, { only = Object.keys(HISTORY_REQUESTS), via } = {}) {
  const ids = new Set(eventIds);
  const answers = [];
  for (const eventId of ids) {
    for (const endpoint of only) {
      const { status, text, json } = await askAbout(from, to, endpoint, roomId, eventId, { via });
      answers.push({ endpoint, eventId, status, text, json });
      const references = eventsIn(json).flatMap((event) => [...cited(event.prev_events), ...cited(event.auth_events)]);
      for (const id of [...references, ...(json?.pdu_ids ?? [])]) ids.add(id);
    }
  }
  return answers;
}
