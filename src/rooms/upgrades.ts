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

  get isEmpty(): boolean {
    return this.authors.size === 0 && !this.blindFrom;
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

/** By digest, as they stood when the room was replaced. */
async function erasedWritings(room: Room): Promise<[string, Author][]> {
  const erased = [...room.subjects].filter(([, { user }]) => !user.lifted).map(([userId]) => userId);
  if (erased.length === 0) return [];
  const lists = await room.reader.state(room.state.get(stateSlot("m.room.tombstone"))?.id ?? room.heads[0] ?? "");
  if (!lists) throw roomUnreadable();
  const authors = new Map<string, Author>();
  const writings: [string, Author][] = [];
  for (const bytes of lists.state) {
    const mayBeRepeated = !bytes.includes('"membership":"join"');
    const event = mayBeRepeated ? tryReadPdu(parseAnswer(bytes), room.version) : undefined;
    const digest = event && erased.includes(event.sender) && digestOf(event);
    if (!digest) continue;
    const author = authors.get(event.sender) ?? {
      userId: event.sender,
      profile: await readProfile(room, event.sender),
    };
    authors.set(event.sender, author);
    writings.push([digest, author]);
  }
  return writings;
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

  constructor(
    private readonly rooms: Rooms,
    private readonly store: RoomStore,
  ) {}

  async originalsOf(room: Room): Promise<Originals> {
    if (predecessorOf(room) === undefined) return NONE;
    return this.known.forceFetch(`${room.generation} ${room.id}`, { context: room });
  }

  private async read(room: Room): Promise<{ originals: Originals; complete: boolean }> {
    const authors = new Map<string, Author>();
    let roomId = predecessorOf(room);
    for (let steps = 0; roomId !== undefined && steps < MAX_PREDECESSORS; steps++) {
      try {
        const old = await this.rooms.open(roomId);
        for (const [digest, author] of await erasedWritings(old)) authors.set(digest, author);
        roomId = predecessorOf(old);
      } catch (error) {
        if (!(error instanceof MatrixError) || error.status === 503) throw error;
        // The homeserver shows no room that all its users have left. The store still knows if an erased one was there.
        const hadErased = (await this.store.audiences(roomId ?? "")).size > 0;
        const create = hadErased ? room.state.get(stateSlot(CREATE)) : undefined;
        return { originals: new Originals(authors, create), complete: false };
      }
    }
    return { originals: new Originals(authors), complete: true };
  }
}
