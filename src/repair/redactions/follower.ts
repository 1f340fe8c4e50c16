import { LRUCache } from "lru-cache";
import { hasValidContentHash } from "../../matrix/hashes.js";
import type { Pdu } from "../../matrix/pdu.js";
import type { SigningKey } from "../../matrix/signing.js";
import { dressStandIn, type Recipe } from "../../rewrite/stand-in.js";
import { tryReadPdu } from "../../rooms/reader.js";
import type { Room } from "../../rooms/room.js";
import type { Rooms } from "../../rooms/rooms.js";
import type { Db } from "../../store/database.js";
import { Leases } from "../../store/leases.js";
import { readMeta, writeMeta } from "../../store/meta.js";
import { type Position, RedactionStore } from "../../store/redactions.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import type { Logger } from "../../util/log.js";
import { upTo } from "../../util/lru.js";
import { SecondRedactions, type SecondRedactionsDeps } from "./second-redactions.js";
import { type Redaction, readRedactions } from "./walk.js";

const LISTED_AT = "followed_rooms_listed_at";
/** A stand-in can be stored this long after its event was read, and so after a redaction that it knows nothing of. */
const MINTING_MS = 15 * 60_000;
const ROOMS_AT_ONCE = 2;

export interface FollowerDeps extends SecondRedactionsDeps {
  readonly key: SigningKey;
  readonly db: Db;
  readonly rooms: Rooms;
  readonly log: Logger;
  /** How many new events of a room are read in one go. */
  readonly maxReads: number;
}

/**
 * A redaction names the real event, and so misses a stranger's copy under another ID. This reads each room that has
 * such copies, and follows a redaction there with a second one that names the stand-in.
 */
export class RedactionFollower {
  readonly #context: FollowerDeps;
  readonly #store: RedactionStore;
  readonly #leases: Leases;
  readonly #second: SecondRedactions;
  readonly #recent = new LRUCache<string, Redaction & { roomId: string }>({ ...upTo(20_000), ttl: MINTING_MS });
  readonly #failing = new Set<string>();

  constructor(context: FollowerDeps) {
    this.#context = context;
    this.#store = new RedactionStore(context.db);
    this.#leases = new Leases(context.db);
    this.#second = new SecondRedactions(context, this.#store, context.log);
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { erased, db } = this.#context;
    if (erased.size === 0 || erased.problem) return;
    await this.#leases.run("redactions", async (lost) => {
      const signal = AbortSignal.any([stopped, lost]);
      const listedAt = Date.now();
      const followed = await this.#store.followedRooms(Number((await readMeta(db, LISTED_AT)) ?? 0));
      await writeMeta(db, LISTED_AT, String(listedAt - MINTING_MS));
      await forEachConcurrently(followed, ROOMS_AT_ONCE, ([roomId, from]) => this.#tryRoom(roomId, from, signal));
    });
  }

  /** A room that cannot be read keeps its position, and holds up no other. */
  async #tryRoom(roomId: string, from: Position, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    try {
      await this.#follow(await this.#context.rooms.open(roomId, { fresh: true, background: true }), from, signal);
      this.#failing.delete(roomId);
    } catch (err) {
      signal.throwIfAborted();
      if (!this.#failing.has(roomId))
        this.#context.log.warn({ room: roomId, err }, "A room cannot be read for redactions");
      this.#failing.add(roomId);
    }
  }

  async #follow(room: Room, from: Position, signal: AbortSignal): Promise<void> {
    const { maxReads, log } = this.#context;
    const moved = room.heads.some((id) => !from.heads.includes(id));
    const reading = moved ? await readRedactions(room, from, maxReads, signal) : undefined;
    if (reading?.complete === false) log.warn({ room: room.id }, "Too many new events to read them all for redactions");
    const found = reading?.redactions ?? [];
    await this.#store.confirm(
      room.id,
      found.map(({ id }) => id),
    );
    await this.#owe(room, [...[...this.#recent.values()].filter(({ roomId }) => roomId === room.id), ...found]);
    for (const redaction of found) this.#recent.set(redaction.id, { ...redaction, roomId: room.id });
    if (reading) await this.#store.advance(room.id, reading.position);
    await this.#second.sendDue(room, signal);
  }

  async #owe(room: Room, redactions: readonly Redaction[]): Promise<void> {
    const byTarget = new Map(redactions.map(({ id, target }) => [target, id]));
    for (const { eventId, recipe } of await this.#store.standInsOf(room.id, [...byTarget.keys()])) {
      const redactionId = byTarget.get(eventId);
      if (redactionId === undefined) continue;
      const event = tryReadPdu((await room.reader.event(eventId)) ?? null, room.version);
      // Anyone can send a redaction. It counts only if the homeserver has applied it.
      if (!event || hasValidContentHash(event.json) || !this.#holdsMoreThan(event, recipe, room)) {
        this.#recent.delete(redactionId);
        continue;
      }
      await this.#store.owe({ room_id: room.id, stand_in_id: recipe.id, event_id: eventId, redaction_id: redactionId });
    }
  }

  /** False for a stand-in that was made after the redaction: what is left of the event then gives its content hash. */
  #holdsMoreThan(redacted: Pdu, recipe: Recipe, { version }: Room): boolean {
    const { serverName, key } = this.#context;
    const mint = { serverName, key, version, isHidden: () => false, swap: () => undefined };
    const undressed = {};
    return !recipe.bare && dressStandIn(undressed, redacted, recipe, mint) === undressed;
  }
}
