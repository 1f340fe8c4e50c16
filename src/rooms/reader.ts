import type { FederationClient } from "../homeserver/federation-client.js";
import { unreadableAnswer } from "../homeserver/upstream.js";
import type { Claim } from "../http/buffers.js";
import { MatrixError } from "../matrix/errors.js";
import { arrayAt, type Json, objectAt, parseJson, stringAt } from "../matrix/json.js";
import { splitLists } from "../matrix/json-slices.js";
import { type Pdu, readPdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { Pace } from "../util/pace.js";

const FEDERATION = "/_matrix/federation/v1";
const part = encodeURIComponent;
/** Anyone can put any text where an event ID belongs, and a homeserver can fail on being asked for it. */
const isAskable = (eventId: string) => /^\$[ -~]{1,254}$/.test(eventId);

export const roomUnreadable = () =>
  new MatrixError(502, "M_UNKNOWN", "This room could not be checked. Try again later");

export interface StateLists<T> {
  readonly state: T[];
  readonly authChain: T[];
}

/** A malformed event is the sender's fault, and must not cost the answer that it is in. */
export function tryReadPdu(json: Json, version: RoomVersion): Pdu | undefined {
  try {
    return readPdu(json, version);
  } catch (error) {
    if (error instanceof MatrixError) return undefined;
    throw error;
  }
}

/** Parses what the homeserver sent. A failure there is not the caller's bad request. */
export function parseAnswer(body: Buffer): Json {
  try {
    return parseJson(body);
  } catch {
    throw unreadableAnswer();
  }
}

export function listAt(answer: Json, key: string): Json[] {
  const list = arrayAt(answer, key);
  if (!list) throw unreadableAnswer();
  return list;
}

export function idsAt(answer: Json, key: string): string[] {
  const list = listAt(answer, key);
  if (!list.every((id) => typeof id === "string")) throw unreadableAnswer();
  return list;
}

export const prevEventIds = (event: Json | undefined): string[] => citedIds(event, "prev_events");

/** The IDs that a template or an event cites, in either format. */
export function citedIds(event: Json | undefined, list: "prev_events" | "auth_events"): string[] {
  return (arrayAt(event, list) ?? [])
    .map((citation) => (Array.isArray(citation) ? citation[0] : citation))
    .filter((id) => typeof id === "string");
}

/** Reads one room under the homeserver's own name. What the homeserver does not have or refuses comes back empty. */
export class RoomReader {
  constructor(
    private readonly client: FederationClient,
    readonly roomId: string,
  ) {}

  async event(eventId: string): Promise<Json | undefined> {
    const answer = isAskable(eventId) ? await this.json(`/event/${part(eventId)}`) : undefined;
    return answer === undefined ? undefined : listAt(answer, "pdus")[0];
  }

  async backfill(from: readonly string[], limit: number): Promise<Json[]> {
    const points = from
      .filter(isAskable)
      .map((id) => `v=${part(id)}`)
      .join("&");
    if (points === "") return [];
    const answer = await this.json(`/backfill/${part(this.roomId)}?${points}&limit=${limit}`);
    return answer === undefined ? [] : listAt(answer, "pdus");
  }

  async authChain(eventId: string): Promise<Json[]> {
    const answer = isAskable(eventId)
      ? await this.json(`/event_auth/${part(this.roomId)}/${part(eventId)}`)
      : undefined;
    return answer === undefined ? [] : listAt(answer, "auth_chain");
  }

  /** The state before an event. */
  async stateIds(eventId: string): Promise<StateLists<string> | undefined> {
    if (!isAskable(eventId)) return undefined;
    const answer = await this.json(`/state_ids/${part(this.roomId)}?event_id=${part(eventId)}`);
    return answer === undefined
      ? undefined
      : { state: idsAt(answer, "pdu_ids"), authChain: idsAt(answer, "auth_chain_ids") };
  }

  /** The same with each event's bytes, unparsed: the whole can be hundreds of megabytes. */
  async state(eventId: string, claim: Claim): Promise<StateLists<Buffer> | undefined> {
    if (!isAskable(eventId)) return undefined;
    const body = await this.get(`/state/${part(this.roomId)}?event_id=${part(eventId)}`, claim);
    if (!body) return undefined;
    const lists = await splitLists(body, 0, ["pdus", "auth_chain"], new Pace().rest).catch(() => []);
    const slices = (key: string) => {
      const items = lists.find((list) => list.key === key)?.items;
      if (!items) throw unreadableAnswer();
      return items;
    };
    return { state: slices("pdus"), authChain: slices("auth_chain") };
  }

  /** What `use` makes of that state, which counts against the buffers until then. */
  withState<T>(eventId: string, use: (lists: StateLists<Buffer>) => Promise<T>): Promise<T | undefined> {
    return this.client.holding(async (claim) => {
      const lists = await this.state(eventId, claim);
      return lists && use(lists);
    });
  }

  /** The last event that claims to be no later than `timestamp`. */
  async eventAt(timestamp: number): Promise<string | undefined> {
    return stringAt(await this.json(`/timestamp_to_event/${part(this.roomId)}?ts=${timestamp}&dir=b`), "event_id");
  }

  /**
   * The room's forward extremities, and the state that a member's next event would cite, read off a template for their
   * leave. Asking for one changes nothing.
   */
  async heads(localMember: string): Promise<{ heads: string[]; cited: string[] }> {
    const template = objectAt(await this.json(`/make_leave/${part(this.roomId)}/${part(localMember)}`), "event");
    return { heads: prevEventIds(template), cited: citedIds(template, "auth_events") };
  }

  private async json(path: string): Promise<Json | undefined> {
    const body = await this.get(path);
    return body && parseAnswer(body);
  }

  private async get(path: string, claim?: Claim): Promise<Buffer | undefined> {
    const { status, body } = await this.client.request("GET", FEDERATION + path, undefined, claim);
    if (status === 200) return body;
    if ([400, 403, 404, 405].includes(status)) return undefined;
    throw roomUnreadable();
  }
}
