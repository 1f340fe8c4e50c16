import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { FederationClient } from "../../homeserver/federation-client.js";
import { eventIdOf } from "../../matrix/hashes.js";
import { serverOf } from "../../matrix/ids.js";
import { type JsonObject, objectAt, stringAt } from "../../matrix/json.js";
import { hashAndSignEvent, type SigningKey } from "../../matrix/signing.js";
import type { ErasedUsers } from "../../rooms/erased-users.js";
import { parseAnswer, roomUnreadable } from "../../rooms/reader.js";
import type { Room } from "../../rooms/room.js";
import type { Owed, RedactionStore } from "../../store/redactions.js";
import type { Logger } from "../../util/log.js";
import { FILLER, senderFor } from "./senders.js";
import { REDACTION } from "./walk.js";

const V1 = "/_matrix/federation/v1";
/** With the filler, the spec's limit for one transaction. */
const PER_TRANSACTION = 49;
const FIRST_RETRY = 30_000;
const LONGEST_RETRY = 86_400_000;
const ATTEMPTS = 20;
const INTAKE_MS = 20_000;

export interface Homeserver {
  readonly serverName: string;
  readonly key: SigningKey;
  readonly client: FederationClient;
  readonly erased: ErasedUsers;
}

/** Gives the homeserver redactions that name stand-ins. It sends them on to the room's servers like any event of its own. */
export class SecondRedactions {
  constructor(
    private readonly home: Homeserver,
    private readonly store: RedactionStore,
    private readonly log: Logger,
  ) {}

  async sendDue(room: Room, signal: AbortSignal): Promise<void> {
    const startedAt = Date.now();
    for (;;) {
      signal.throwIfAborted();
      const due = await this.store.due(room.id, startedAt, PER_TRANSACTION);
      if (due.length === 0) return;
      const { pdus, ids, end } = await this.#build(room, due);
      if (pdus.length > 0) await this.#send(pdus);
      for (const owed of due) await this.#record(owed, ids.get(owed));
      // The homeserver takes events in after it has answered, and drops them if too many wait.
      if (end && due.length === PER_TRANSACTION) await this.#untilTakenIn(room, end, signal);
    }
  }

  /**
   * Each cites the one before, so that the room does not fork, and an empty event comes last. Synapse will not give the
   * state at a redaction whose target it lacks, so nobody could join a room that ended in one.
   */
  async #build(room: Room, due: readonly Owed[]) {
    const { serverName, key, erased } = this.home;
    const isOurs = (userId: string) => serverOf(userId) === serverName && erased.find(userId)?.lifted !== false;
    const senderOf = async (id: string) => stringAt(await room.reader.event(id), "sender");
    const templates = new Map<string, JsonObject | undefined>();
    const pdus: JsonObject[] = [];
    const ids = new Map<Owed, string>();
    let after: JsonObject | undefined;
    const append = (template: JsonObject, event: JsonObject): string => {
      const { sender = "", auth_events = [] } = template;
      const { prev_events = [], depth = 0 } = after ?? template;
      const place = { room_id: room.id, sender, origin_server_ts: Date.now(), prev_events, depth, auth_events };
      const pdu = hashAndSignEvent({ ...place, ...event }, room.version, serverName, key);
      const id = eventIdOf(pdu, room.version);
      pdus.push(pdu);
      const deeper = typeof depth === "number" ? Math.min(depth + 1, Number.MAX_SAFE_INTEGER) : depth;
      after = { prev_events: [id], depth: deeper };
      return id;
    };
    let last: JsonObject | undefined;
    for (const owed of due) {
      const sender = senderFor(room, [await senderOf(owed.redaction_id), await senderOf(owed.event_id)], isOurs);
      if (sender === undefined) continue;
      if (!templates.has(sender)) templates.set(sender, await this.#template(room, sender));
      const template = templates.get(sender);
      if (!template) continue;
      const target = { redacts: owed.stand_in_id };
      const naming = room.version.redactsInContent ? { content: target } : { content: {}, ...target };
      ids.set(owed, append(template, { type: REDACTION, ...naming }));
      last = template;
    }
    return { pdus, ids, end: last && append(last, { type: FILLER, content: {} }) };
  }

  /** A member's leave cites exactly what any other event of theirs must. Asking for the template changes nothing. */
  async #template(room: Room, sender: string): Promise<JsonObject | undefined> {
    const path = `${V1}/make_leave/${encodeURIComponent(room.id)}/${encodeURIComponent(sender)}`;
    const { status, body } = await this.home.client.request("GET", path);
    if (status >= 500 || status === 429) throw roomUnreadable();
    return status === 200 ? objectAt(parseAnswer(body), "event") : undefined;
  }

  async #send(pdus: JsonObject[]): Promise<void> {
    const transaction = { origin: this.home.serverName, origin_server_ts: Date.now(), pdus };
    const { status } = await this.home.client.request("PUT", `${V1}/send/lethe-${randomUUID()}`, transaction);
    if (status !== 200) throw new Error(`The homeserver answered ${status} to a redaction of a stand-in`);
  }

  /** It stays owed until a reading finds it in the room. */
  async #record(owed: Owed, sentId: string | undefined): Promise<void> {
    const givenUp = owed.attempts + 1 >= ATTEMPTS;
    const next = Date.now() + Math.min(FIRST_RETRY * 2 ** owed.attempts, LONGEST_RETRY);
    await this.store.attempted(owed, sentId ?? null, givenUp ? null : next);
    const where = { room: owed.room_id, event: owed.event_id };
    if (givenUp) this.log.warn(where, "A redaction could not be passed on to a stand-in, and is given up");
    else if (!sentId && owed.attempts === 0) this.log.warn(where, "No local member can redact a stand-in yet");
  }

  async #untilTakenIn(room: Room, id: string, signal: AbortSignal): Promise<void> {
    const deadline = Date.now() + INTAKE_MS;
    while (Date.now() < deadline && (await room.reader.event(id)) === undefined)
      await sleep(250, undefined, { signal });
  }
}
