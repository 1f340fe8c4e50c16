import { MatrixError } from "../matrix/errors.js";
import { referenceHash } from "../matrix/hashes.js";
import { serverOf } from "../matrix/ids.js";
import type { Json, JsonObject } from "../matrix/json.js";
import { type Pdu, readPdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";

/** What a sender chooses of an event. */
export interface Draft {
  readonly sender: string;
  readonly type: string;
  readonly content: JsonObject;
  readonly stateKey?: string;
}

const slot = (type: string, stateKey = "") => JSON.stringify([type, stateKey]);
const newestFirst = (a: Pdu, b: Pdu) => b.depth - a.depth;

/** A room in memory. It applies no auth rules, and where branches disagree on state the deeper event wins. */
export class ReplayRoom {
  readonly events = new Map<string, Pdu>();
  readonly #extremities = new Set<string>();

  constructor(
    readonly version: RoomVersion,
    events: readonly Json[],
  ) {
    for (const event of events) this.add(event);
  }

  get id(): string {
    const [create] = this.events.values();
    return create?.roomId ?? "";
  }

  /** An event's parents must be added before it. */
  add(json: Json): Pdu {
    const event = readPdu(json, this.version);
    if (this.events.has(event.id)) return event;
    this.events.set(event.id, event);
    for (const id of event.prevEvents) this.#extremities.delete(id);
    this.#extremities.add(event.id);
    return event;
  }

  get(id: string): Pdu {
    const event = this.events.get(id);
    if (!event) throw new MatrixError(404, "M_NOT_FOUND", "Could not find event");
    return event;
  }

  /** These events and their ancestors, newest first, going no further than `stopAt`. */
  history(from: readonly string[], stopAt: readonly string[] = []): Pdu[] {
    return this.#reach(from, (event) => event.prevEvents, stopAt).sort(newestFirst);
  }

  authChain(events: readonly Pdu[]): Pdu[] {
    const [createId = ""] = this.events.keys();
    // From v12 the create event authorises the others without being cited.
    const cited = (event: Pdu) => (event.id === createId ? [] : [createId, ...event.authEvents]);
    return this.#reach(events.flatMap(cited), cited);
  }

  stateAfter(ids: readonly string[] = [...this.#extremities]): Map<string, Pdu> {
    const stateEvents = this.history(ids).filter(({ stateKey }) => stateKey !== undefined);
    return new Map(stateEvents.reverse().map((event) => [slot(event.type, event.stateKey), event]));
  }

  stateBefore(event: Pdu): Pdu[] {
    return [...this.stateAfter(event.prevEvents).values()];
  }

  joinedServers(): string[] {
    const joins = [...this.stateAfter().values()].filter(({ content }) => content.membership === "join");
    return [...new Set(joins.map(({ sender }) => serverOf(sender)))];
  }

  /** The room's next event, not yet hashed or signed. */
  template({ sender, type, content, stateKey }: Draft): JsonObject {
    const state = this.stateAfter();
    const slots = [slot("m.room.power_levels"), slot("m.room.member", sender)];
    if (!this.version.roomIdIsCreateHash) slots.push(slot("m.room.create"));
    if (type === "m.room.member") slots.push(slot(type, stateKey));
    if (["join", "invite", "knock"].includes(String(content.membership))) slots.push(slot("m.room.join_rules"));
    const parents = [...this.#extremities].map((id) => this.get(id));
    return {
      room_id: this.id,
      sender,
      type,
      content,
      ...(stateKey === undefined ? {} : { state_key: stateKey }),
      depth: Math.max(...parents.map(({ depth }) => depth)) + 1,
      origin_server_ts: Math.max(Date.now(), ...parents.map(({ timestamp }) => timestamp + 1)),
      prev_events: parents.map((event) => this.#reference(event)),
      auth_events: [...new Set(slots)].flatMap((key) => state.get(key) ?? []).map((event) => this.#reference(event)),
    };
  }

  #reference(event: Pdu): Json {
    if (this.version.hashedEventIds) return event.id;
    return [event.id, { sha256: referenceHash(event.json, this.version) }];
  }

  #reach(from: readonly string[], next: (event: Pdu) => readonly string[], stopAt: readonly string[] = []): Pdu[] {
    const ids = new Set(from);
    const reached: Pdu[] = [];
    for (const id of ids) {
      const event = this.events.get(id);
      if (!event || stopAt.includes(id)) continue;
      reached.push(event);
      for (const parent of next(event)) ids.add(parent);
    }
    return reached;
  }
}
