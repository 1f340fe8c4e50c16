import { randomBytes } from "node:crypto";
import { authKeysOf, type Proposal } from "../matrix/auth-selection.js";
import { eventIdOf, referenceHash } from "../matrix/hashes.js";
import { isObject, type Json, type JsonObject } from "../matrix/json.js";
import { hashAndSignEvent, type SigningKey } from "../matrix/signing.js";
import { stateSlot } from "../rewrite/facts.js";
import { roomUnreadable } from "../rooms/reader.js";
import type { Room } from "../rooms/room.js";

/** Where in a room's graph an event goes. */
export interface Place {
  readonly prevEvents: readonly string[];
  readonly depth: number;
}

/** An event to be sent in a local user's name. */
export interface Draft extends Proposal {
  /** Event IDs, or earlier drafts. By default, the room's state as the earlier drafts leave it. */
  readonly authEvents?: readonly (string | Draft)[];
  /** Puts it on a branch of its own that nothing follows, so that it can be cited but changes no state. */
  readonly aside?: Place;
  /** Goes in one transaction with the draft before it, so that a crash cannot come between them. */
  readonly withPrevious?: boolean;
  /** A redaction's target, in the room versions that name it outside the content. */
  readonly redacts?: string;
}

export interface SignedDraft {
  readonly draft: Draft;
  readonly id: string;
  readonly pdu: JsonObject;
}

export const placeAfter = (id: string, depth: number): Place => ({
  prevEvents: [id],
  depth: Math.min(depth + 1, Number.MAX_SAFE_INTEGER),
});

/** Turns drafts into signed events, each after the one before, so that the room does not fork. */
export class EventChain {
  readonly ids = new Map<Draft, string>();
  readonly #state = new Map<string, string>();
  readonly #referenceHashes = new Map<string, string>();
  #timestamp = 0;

  constructor(
    private readonly room: Room,
    private readonly home: { readonly serverName: string; readonly key: SigningKey },
    /** Where the next event goes. */
    public place: Place,
  ) {}

  async append(draft: Draft): Promise<SignedDraft> {
    const { version } = this.room;
    const { serverName, key } = this.home;
    const { sender, type, stateKey, content, redacts, aside } = draft;
    const { prevEvents, depth } = aside ?? this.place;
    // State resolution breaks ties by time.
    this.#timestamp = Math.max(Date.now(), this.#timestamp + 1);
    const event: JsonObject = {
      room_id: this.room.id,
      sender,
      type,
      content,
      depth,
      origin_server_ts: this.#timestamp,
      prev_events: await this.#citations(prevEvents),
      auth_events: await this.#citations(this.#authEventsOf(draft)),
      ...(stateKey !== undefined && { state_key: stateKey }),
      ...(redacts !== undefined && { redacts }),
      ...(!version.hashedEventIds && { event_id: `$${randomBytes(18).toString("hex")}:${serverName}` }),
    };
    const pdu = hashAndSignEvent(event, version, serverName, key);
    const id = eventIdOf(pdu, version);
    this.ids.set(draft, id);
    if (!version.hashedEventIds) this.#referenceHashes.set(id, referenceHash(pdu, version));
    if (!aside) this.place = placeAfter(id, depth);
    if (!aside && stateKey !== undefined) this.#state.set(stateSlot(type, stateKey), id);
    return { draft, id, pdu };
  }

  #authEventsOf(draft: Draft): string[] {
    if (draft.authEvents) return draft.authEvents.map((cited) => this.#idOf(cited));
    return authKeysOf(draft, this.room.version).flatMap(([type, stateKey]) => {
      const slot = stateSlot(type, stateKey);
      return this.#state.get(slot) ?? this.room.state.get(slot)?.id ?? [];
    });
  }

  #idOf(cited: string | Draft): string {
    const id = typeof cited === "string" ? cited : this.ids.get(cited);
    if (id === undefined) throw new TypeError("A draft can only cite drafts that come before it");
    return id;
  }

  /** Room versions 1 and 2 cite an event by its ID and its hash. */
  async #citations(ids: readonly string[]): Promise<Json[]> {
    if (this.room.version.hashedEventIds) return [...ids];
    const citations: Json[] = [];
    for (const id of ids) citations.push([id, { sha256: await this.#referenceHashOf(id) }]);
    return citations;
  }

  async #referenceHashOf(id: string): Promise<string> {
    const known = this.#referenceHashes.get(id);
    if (known !== undefined) return known;
    const event = await this.room.reader.event(id);
    if (!isObject(event)) throw roomUnreadable();
    const hash = referenceHash(event, this.room.version);
    this.#referenceHashes.set(id, hash);
    return hash;
  }
}
