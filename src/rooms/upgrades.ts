// An upgrade repeats a room's name, topic, avatar and bans under another sender, in a room that may never name their author.
import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { MatrixError } from "../matrix/errors.js";
import { isRoomId } from "../matrix/ids.js";
import { objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { CREATE } from "../rewrite/event-parts.js";
import { type Fact, stateSlot } from "../rewrite/facts.js";
import { repeatedWords, type State } from "../rewrite/kept-state.js";
import type { RoomStore } from "../store/rooms.js";
import { Pace } from "../util/pace.js";
import type { ErasedUsers } from "./erased-users.js";
import { readProfile } from "./profiles.js";
import { parseAnswer, roomUnreadable, tryReadPdu } from "./reader.js";
import type { Room } from "./room.js";
import type { Rooms } from "./rooms.js";

const MAX_PREDECESSORS = 10;
/** How long after a room's creation its founder's state may still be part of the upgrade. */
const UPGRADE_MS = 60_000;
const RETRY_MS = 60_000;

/** Who wrote the words that an event repeats. */
export interface Author {
  /** Nothing if the old room can no longer be read. */
  readonly userId: string | undefined;
  readonly profile: readonly string[];
}

export type Written = State & Pick<Pdu, "sender" | "timestamp">;

const UNKNOWN: Author = { userId: undefined, profile: [] };

function digestOf(event: State): string | undefined {
  const words = repeatedWords(event);
  const slot = stateSlot(event.type, event.stateKey);
  return words && createHash("sha256").update(`${slot}\0${words}`).digest("base64");
}

/** What erased users wrote in the rooms that one room succeeds. */
export class Originals {
  constructor(
    private readonly authors: ReadonlyMap<string, Author> = new Map(),
    /** The room's create event, if an erased user was in a predecessor that can no longer be read. */
    private readonly blindFrom?: Pick<Fact, "sender" | "timestamp">,
  ) {}

  get size(): number {
    return this.authors.size;
  }

  get isEmpty(): boolean {
    return this.size === 0 && !this.blindFrom;
  }

  /** Nothing unless the event is a copy. */
  authorOf(event: Written): Author | undefined {
    const digest = this.isEmpty ? undefined : digestOf(event);
    if (!digest) return undefined;
    const create = this.blindFrom;
    const cameWithUpgrade = create?.sender === event.sender && event.timestamp - create.timestamp < UPGRADE_MS;
    return this.authors.get(digest) ?? (cameWithUpgrade ? UNKNOWN : undefined);
  }
}

const NONE = new Originals();

function predecessorOf(room: Room): string | undefined {
  const roomId = stringAt(objectAt(room.state.get(stateSlot(CREATE))?.settings, "predecessor"), "room_id");
  return roomId !== undefined && isRoomId(roomId) ? roomId : undefined;
}

async function repeatableIn(room: Room, state: readonly Buffer[]): Promise<Pdu[]> {
  const pace = new Pace();
  const found: Pdu[] = [];
  for (const bytes of state) {
    if (pace.due) await pace.rest();
    const event = bytes.includes('"membership":"join"') ? undefined : tryReadPdu(parseAnswer(bytes), room.version);
    if (event && room.subjects.get(event.sender)?.user.lifted === false && repeatedWords(event)) found.push(event);
  }
  return found;
}

/** By digest, as they stood when the room was replaced. */
async function erasedWritings(room: Room): Promise<[string, Author][]> {
  if (room.subjects.size === 0) return [];
  const end = room.state.get(stateSlot("m.room.tombstone"))?.id ?? room.heads[0] ?? "";
  const events = await room.reader.withState(end, ({ state }) => repeatableIn(room, state));
  if (!events) throw roomUnreadable();
  const profiles = new Map<string, string[]>();
  for (const userId of new Set(events.map(({ sender }) => sender)))
    profiles.set(userId, await readProfile(room, userId));
  return events.map((event) => [
    digestOf(event) ?? "",
    { userId: event.sender, profile: profiles.get(event.sender) ?? [] },
  ]);
}

/** Follows rooms back through their upgrades. It holds no room's lock, since two rooms can each claim to succeed the other. */
export class Upgrades {
  private readonly known = new LRUCache<string, Originals, Room>({
    max: 10_000,
    // An eviction must not fail the request that is waiting for the entry.
    ignoreFetchAbort: true,
    fetchMethod: async (_key, _stale, { context, options }) => {
      const { originals, complete } = await this.read(context);
      if (!complete) options.ttl = RETRY_MS;
      return originals;
    },
  });

  /** A reading of a room outlasts the erasures that do not bear on it. */
  private readonly writings = new WeakMap<Room, [string, Author][]>();

  constructor(
    private readonly rooms: Rooms,
    private readonly store: RoomStore,
    private readonly erased: ErasedUsers,
  ) {}

  async originalsOf(room: Room): Promise<Originals> {
    if (predecessorOf(room) === undefined) return NONE;
    return this.known.forceFetch(`${this.erased.generation} ${room.id}`, { context: room });
  }

  private async read(room: Room): Promise<{ originals: Originals; complete: boolean }> {
    const authors = new Map<string, Author>();
    let roomId = predecessorOf(room);
    for (let steps = 0; roomId !== undefined && steps < MAX_PREDECESSORS; steps++) {
      try {
        const old = await this.rooms.open(roomId);
        const writings = this.writings.get(old) ?? (await erasedWritings(old));
        this.writings.set(old, writings);
        for (const [digest, author] of writings) authors.set(digest, author);
        roomId = predecessorOf(old);
      } catch (error) {
        if (!(error instanceof MatrixError) || error.status === 503) throw error;
        // The homeserver shows no room that all its users have left. The store still knows if an erased one was there.
        const hashes = [...(await this.store.audiences(roomId ?? "")).keys()];
        const hadErased = hashes.some((hash) => this.erased.findByHash(hash)?.lifted === false);
        const create = hadErased ? room.state.get(stateSlot(CREATE)) : undefined;
        return { originals: new Originals(authors, create), complete: false };
      }
    }
    return { originals: new Originals(authors), complete: true };
  }
}
