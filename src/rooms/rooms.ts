import { LRUCache } from "lru-cache";
import type { FederationClient } from "../homeserver/federation-client.js";
import { upTo } from "../util/lru.js";
import { KeyedSemaphore } from "../util/semaphore.js";
import { PROMPT_MS } from "./acquaintance.js";
import { Background } from "./background.js";
import type { AdminHeads, Head } from "./heads.js";
import { RoomReader } from "./reader.js";
import type { Room } from "./room.js";
import { StateReader } from "./state-reader.js";
import { findSubjects, type Occasion, type SubjectOptions } from "./subjects.js";

/** State events kept in memory, over all rooms. */
export const FACTS_KEPT = 400_000;
/** A state of this many events is worth reading ahead of time. */
export const LARGE_STATE = 2000;
const ROOM_OVERHEAD = 20;
/** Long enough to type a password in. */
const LAST_LOOK_MS = 300_000;

export interface RoomsOptions extends SubjectOptions {
  readonly client: FederationClient;
  readonly heads: AdminHeads;
}

export interface OpenOptions {
  /** Look at the homeserver again, even if no erasure has changed since the last look. */
  readonly fresh?: boolean;
  readonly hints?: readonly string[];
  /** No other server is waiting for it, so it gives way to those that are. */
  readonly background?: boolean;
}

/** Checks each room against the registry before anything of it is served, and settles who is acquainted. */
export class Rooms {
  private readonly known = new LRUCache<string, { room: Room; startedAt: number }>({
    maxSize: FACTS_KEPT,
    sizeCalculation: ({ room }) => Math.min(room.facts.size + ROOM_OVERHEAD, FACTS_KEPT),
  });
  private readonly reading = new KeyedSemaphore(1);
  private readonly lastLooks = new LRUCache<string, true>({ ...upTo(10_000), ttl: LAST_LOOK_MS });
  /** By cut-off and room: the heads that it had then. */
  private readonly noted = new LRUCache<string, string[]>(upTo(20_000));
  private readonly background = new Background();
  /** Orders the start of each reading against the calls that wait for one. */
  private clock = 0;

  constructor(private readonly options: RoomsOptions) {}

  /** The room as last read, unless an erasure that bears on it has changed since. */
  peek(roomId: string): Room | undefined {
    const room = this.known.get(roomId)?.room;
    return room?.erasures.outdated ? undefined : room;
  }

  async open(roomId: string, { fresh = false, hints = [], background = false }: OpenOptions = {}): Promise<Room> {
    const known = fresh ? undefined : this.peek(roomId);
    if (known) return known;
    if (background) return this.background.run(() => this.read(roomId, hints, false));
    this.background.giveWay();
    return this.read(roomId, hints, false);
  }

  /** Notes where a room stands at a cut-off, at little cost, for when its turn to be read comes long after. */
  async note(roomId: string, cutOff: number): Promise<void> {
    const isPrompt = () => Date.now() - cutOff < PROMPT_MS;
    const ids = isPrompt() ? (await this.options.heads.of(roomId)).map(({ id }) => id) : [];
    if (ids.length > 0 && isPrompt()) this.noted.set(`${cutOff} ${roomId}`, ids);
  }

  /** Reads a room that may lose its last local member just before an erasure, and then can never be read again. */
  async takeLastLook(roomId: string): Promise<void> {
    if (this.lastLooks.has(roomId)) return;
    await this.read(roomId, [], false);
    this.lastLooks.set(roomId, true);
  }

  /** Settles a room at the cut-off of an erasure that has just been stored. */
  async settle(roomId: string): Promise<void> {
    try {
      await this.background.run(() => this.read(roomId, [], true));
    } catch (error) {
      const last = this.lastLooks.has(roomId) ? this.known.get(roomId)?.room : undefined;
      if (!last) throw error;
      // Good for finding who is acquainted, and not kept: nothing may be served from a reading that is out of date.
      await findSubjects(this.options, last.reader, last, undefined, this.occasion(roomId, true, []));
    }
  }

  /** The rooms in memory that name the user. */
  naming(userId: string): string[] {
    return [...this.known.values()].filter(({ room }) => room.named.has(userId)).map(({ room }) => room.id);
  }

  private occasion(roomId: string, atCutOff: boolean, heads: readonly Head[]): Occasion {
    const heldAt = (cutOff: number) => [
      ...(this.noted.get(`${cutOff} ${roomId}`) ?? []),
      ...heads.filter(({ receivedAt }) => receivedAt <= cutOff).map(({ id }) => id),
    ];
    return { atCutOff, heldAt };
  }

  private read(roomId: string, hints: readonly string[], atCutOff: boolean): Promise<Room> {
    const askedAt = ++this.clock;
    return this.reading.run(roomId, async () => {
      const earlier = this.known.get(roomId);
      const shared = earlier && earlier.startedAt > askedAt ? this.peek(roomId) : undefined;
      if (shared) return shared;
      const startedAt = ++this.clock;
      const reader = new RoomReader(this.options.client, roomId);
      const heads = await this.options.heads.of(roomId);
      const listed = heads.map(({ id }) => id);
      const current = await new StateReader(reader, this.options.serverName).current(earlier?.room, listed, hints);
      const occasion = this.occasion(roomId, atCutOff, heads);
      const previous = earlier?.room.erasures.outdated ? undefined : earlier?.room;
      const room =
        current === previous ? previous : await findSubjects(this.options, reader, current, previous, occasion);
      if (!earlier && room.facts.size >= LARGE_STATE) await this.options.store.largeRooms.note(roomId, room.facts.size);
      this.known.set(roomId, { room, startedAt });
      return room;
    });
  }
}
