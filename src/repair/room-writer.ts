import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { SentPurpose } from "../audit/entries.js";
import type { AuditLog } from "../audit/log.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { SigningKey } from "../matrix/signing.js";
import { MEMBER } from "../rewrite/event-parts.js";
import { parseAnswer, prevEventIds, roomUnreadable } from "../rooms/reader.js";
import type { Room } from "../rooms/room.js";
import { Pace } from "../util/pace.js";
import { firstRejected, growthSince, poll } from "./acceptance.js";
import { type Draft, EventChain, type Place, type SignedDraft } from "./event-chain.js";

export type { Draft } from "./event-chain.js";

const V1 = "/_matrix/federation/v1";
/** The spec's limit. Synapse drops events when more than twice as many wait in a room. */
export const PER_TRANSACTION = 50;
/** The empty event that Synapse uses to tidy a room's graph, and that clients do not show. */
export const FILLER = "org.matrix.dummy_event";
const PATIENCE_MS = 60_000;
/** Gives the homeserver's other work a turn between two transactions. */
const REST_MS = 50;

export interface RoomWriterParts {
  readonly serverName: string;
  readonly key: SigningKey;
  readonly client: FederationClient;
  readonly audit: AuditLog;
  readonly registry: { hashOf(userId: string): string };
}

/** Why events are sent, for the audit log. */
export interface Cause {
  /** The erased users whose receipts will list them. */
  readonly userHash: string | readonly string[];
  readonly purpose: SentPurpose;
}

export interface SendOptions {
  readonly signal?: AbortSignal | undefined;
  /** How many milliseconds the homeserver may take over one transaction. */
  readonly patience?: number;
  /** Gets the invited server's signature on an invitation of its user. Such a draft is refused without this. */
  countersign?(invitation: SignedDraft): Promise<JsonObject>;
  /** The homeserver has been handed these, and may or may not accept them. */
  onHandedOver?(events: readonly SignedDraft[]): void | Promise<void>;
  /** What others have sent since the room was read, before each transaction and after the last. Throw to stop. */
  onOthers?(events: readonly Pdu[]): void;
  onProgress?(accepted: number, total: number): void;
}

/** Events of earlier transactions stand, and so may others of the same one. Read the room again to see. */
export class NotAccepted extends MatrixError {
  constructor(message: string) {
    super(502, "M_UNKNOWN", message);
  }
}

const membershipIn = ({ type, content }: Draft) => (type === MEMBER ? stringAt(content, "membership") : undefined);

/**
 * Sends events in local users' names, signed with the homeserver's key. The homeserver takes them in as it would
 * another server's, and passes them on like its own. No sign-in is needed, and no client rate limit applies.
 */
export class RoomWriter {
  constructor(private readonly parts: RoomWriterParts) {}

  /** Gives the events' IDs once the homeserver has accepted them all. `room` should be freshly read. */
  async send(room: Room, drafts: readonly Draft[], cause: Cause, options: SendOptions = {}): Promise<string[]> {
    if (drafts.length === 0) return [];
    this.#check(drafts, options);
    const known = new Set(room.heads);
    const members = new Set([...room.localMembers, ...this.#stayers(drafts)]);
    const look = async () => {
      const place = await this.#nextPlace(room, members);
      const growth = place && (await growthSince(room, place.prevEvents, known));
      for (const { id } of growth?.others ?? []) known.add(id);
      if (growth?.others.length) options.onOthers?.(growth.others);
      return place && growth && { place, restsOn: growth.restsOn };
    };

    const start = await look();
    if (!start) throw new NotAccepted("No local user is in the room, so the homeserver takes no event for it");
    const chain = new EventChain(room, this.parts, start.place);
    for (const batch of this.#batches(drafts)) {
      if (chain.ids.size > 0) await sleep(REST_MS, undefined, { signal: options.signal });
      const events = await this.#handOver(room, chain, batch, cause, options);
      for (const { id } of events) known.add(id);
      const last = await this.#untilJudged(room, events, members, options);
      const now = await look();
      if (now && last && !now.restsOn.has(last.id)) {
        throw new NotAccepted(`The room changed meanwhile, and the homeserver set an ${last.draft.type} event aside`);
      }
      if (now) chain.place = now.place;
      options.onProgress?.(chain.ids.size, drafts.length);
    }
    return [...chain.ids.values()];
  }

  #check(drafts: readonly Draft[], { countersign }: SendOptions): void {
    if (drafts.some(({ sender }) => serverOf(sender) !== this.parts.serverName)) {
      throw new TypeError("Only a local user's event can be signed");
    }
    if (!countersign && drafts.some((draft) => this.#invitesRemoteUser(draft))) {
      throw new TypeError("An invitation of another server's user needs that server's signature");
    }
  }

  #invitesRemoteUser(draft: Draft): boolean {
    return membershipIn(draft) === "invite" && serverOf(draft.stateKey ?? "") !== this.parts.serverName;
  }

  /** A few senders, in case the members that the room was read through are the ones who leave. */
  #stayers(drafts: readonly Draft[]): string[] {
    const staying = drafts.filter((draft) => !draft.aside && membershipIn(draft) !== "leave");
    return [...new Set(staying.map(({ sender }) => sender))].slice(-3);
  }

  /** An invited server may act at once on what it signs, so all that comes before must be in the room by then. */
  *#batches(drafts: readonly Draft[]): Generator<Draft[]> {
    let batch: Draft[] = [];
    for (const draft of drafts) {
      const startsAnother = batch.length === PER_TRANSACTION || this.#invitesRemoteUser(draft);
      if (startsAnother && batch.length > 0) {
        const groupStart = draft.withPrevious ? batch.findLastIndex((each) => !each.withPrevious) : 0;
        const carried = groupStart > 0 ? batch.splice(groupStart) : [];
        yield batch;
        batch = carried;
      }
      batch.push(draft);
    }
    yield batch;
  }

  async #handOver(room: Room, chain: EventChain, batch: readonly Draft[], cause: Cause, options: SendOptions) {
    const { client, serverName } = this.parts;
    const pace = new Pace();
    const events: SignedDraft[] = [];
    for (const draft of batch) {
      if (pace.due) await pace.rest();
      events.push(await chain.append(draft));
    }
    options.signal?.throwIfAborted();
    await this.#log(room, events, cause);
    const pdus: JsonObject[] = [];
    for (const event of events) {
      const countersigned = this.#invitesRemoteUser(event.draft) ? await options.countersign?.(event) : undefined;
      pdus.push(countersigned ?? event.pdu);
    }
    const transaction = { origin: serverName, origin_server_ts: Date.now(), pdus };
    const { status, body } = await client.request("PUT", `${V1}/send/lethe-${randomUUID()}`, transaction);
    if (status !== 200) throw new NotAccepted(`The homeserver answered ${status} when it was handed events`);
    await options.onHandedOver?.(events);
    // Its own words for a failure can name a user.
    const results = objectAt(parseAnswer(body), "pdus");
    const refused = events.find(({ id }) => stringAt(objectAt(results, id), "error") !== undefined);
    if (refused) throw new NotAccepted(`The homeserver refused the event ${refused.id}. Its log says why`);
    return events;
  }

  /** Before anything leaves Lethe, so that a crash cannot leave an event unlogged. */
  async #log(room: Room, events: readonly SignedDraft[], { userHash, purpose }: Cause): Promise<void> {
    const { audit, registry } = this.parts;
    const users = [userHash].flat();
    const entries = events.flatMap(({ id, draft }) => {
      const sent = { type: "sent", room: room.id, event: id, event_type: draft.type, purpose } as const;
      const entry = { ...sent, sender: registry.hashOf(draft.sender) };
      return users.length === 0 ? [entry] : users.map((user) => ({ ...entry, user }));
    });
    await audit.appendAll(entries);
  }

  /** Gives the last event of the chain, unless the room can no longer be read because its last local member has left. */
  async #untilJudged(room: Room, events: readonly SignedDraft[], members: ReadonlySet<string>, options: SendOptions) {
    const chain = events.filter(({ draft }) => !draft.aside);
    const last = events.at(-1);
    if (!last) return undefined;
    const mayEmptyRoom = membershipIn(last.draft) === "leave";
    const isEmptied = async () => mayEmptyRoom && !(await this.#nextPlace(room, members));
    const isJudged = async () => (await room.reader.event(last.id)) !== undefined || isEmptied();
    if (!(await poll(isJudged, options.patience ?? PATIENCE_MS, options.signal))) {
      throw new NotAccepted(`The homeserver has not taken in the event ${last.id}. It is overloaded, or dropped it`);
    }
    const rejected = await firstRejected(room, chain);
    if (!rejected) return chain.at(-1);
    if (await isEmptied()) return undefined;
    throw new NotAccepted(`The homeserver rejected the ${rejected.draft.type} event ${rejected.id}. Its log says why`);
  }

  /** Read off a template for a member's leave. Asking for one changes nothing. */
  async #nextPlace(room: Room, members: ReadonlySet<string>): Promise<Place | undefined> {
    for (const member of members) {
      const path = `${V1}/make_leave/${encodeURIComponent(room.id)}/${encodeURIComponent(member)}`;
      const { status, body } = await this.parts.client.request("GET", path);
      if (status >= 500 || status === 429) throw roomUnreadable();
      const template = status === 200 ? objectAt(parseAnswer(body), "event") : undefined;
      if (!template) continue;
      const depth = typeof template.depth === "number" ? template.depth : Number.MAX_SAFE_INTEGER;
      return { prevEvents: prevEventIds(template), depth };
    }
    return undefined;
  }
}
