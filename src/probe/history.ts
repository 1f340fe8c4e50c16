import { objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { eventsIn } from "./answers.js";
import type { Belongings } from "./belongings.js";
import type { Matcher } from "./matcher.js";
import { type Original, originalOf } from "./originals.js";
import { type Ask, backfill, event as eventById, PAGE_SIZE, type Question, state } from "./questions.js";
import { spelledWordsOf } from "./text.js";

const POINTS_PER_PAGE = 10;

/** Whom a probe is about. What it learns of them in one room is sought in the next ones too. */
export interface Subject {
  readonly matcher: Matcher;
  readonly belongings: Belongings;
}

export interface ProbedRoom {
  readonly id: string;
  readonly version: RoomVersion;
  readonly heads: readonly string[];
}

/** An event as the probe remembers it. */
export interface Mark {
  readonly id: string;
  readonly depth: number;
  readonly timestamp: number;
  readonly shape: string;
}

/** What a stand-in shares with the event that it replaces, and so how to tell that it is one. */
export const shapeOf = (event: Pdu): string => `${event.depth} ${event.timestamp} ${event.type}`;

/** A room's history as the homeserver has it, which is what the stranger's answers are judged against. */
export class History {
  /** The timeline, newest first. */
  readonly timeline: Mark[] = [];
  /** Events by or about the user, from the timeline and the state. */
  readonly theirs: Mark[] = [];
  /** Other people's events that name the user. */
  readonly mentions: Mark[] = [];
  /** The newest event of each type that has an empty state key. */
  readonly current = new Map<string, Pdu>();
  /** The display names and avatars of the room's other members, past ones too. */
  readonly otherNames = new Set<string>();
  readonly otherAvatars = new Set<string>();
  /** Whether the limit was reached before the room's start. */
  cutShort = false;
  #membership: Pdu | undefined;
  readonly #byId = new Map<string, Original>();
  readonly #byShape = new Map<string, Original[]>();

  private constructor(
    private readonly ask: Ask,
    private readonly room: ProbedRoom,
    private readonly subject: Subject,
  ) {}

  static async read(ask: Ask, room: ProbedRoom, subject: Subject, maxEvents: number): Promise<History> {
    const history = new History(ask, room, subject);
    // State comes first: Synapse gives an erased user's state whole there, and redacted in history.
    for (const head of room.heads.slice(0, 1)) await history.#events(state(room.id, head));
    await history.#readTimeline(room.id, room.heads, maxEvents);
    history.theirs.sort((a, b) => b.depth - a.depth);
    return history;
  }

  get predecessor(): string | undefined {
    return stringAt(objectAt(this.current.get("m.room.create")?.content, "predecessor"), "room_id");
  }

  get successor(): string | undefined {
    return stringAt(this.current.get("m.room.tombstone")?.content, "replacement_room");
  }

  /** The user's invitation or knock, if it is still unanswered. */
  get pending(): string | undefined {
    const membership = this.#membership?.content.membership;
    return membership === "invite" || membership === "knock" ? this.#membership?.id : undefined;
  }

  has(eventId: string): boolean {
    return this.#byId.has(eventId);
  }

  /** The real event that this one is, or stands in for. Two on different branches can have one shape. */
  originalOf(event: Pdu): Original | undefined {
    const alike = this.#byShape.get(shapeOf(event)) ?? [];
    return this.#byId.get(event.id) ?? alike.find(({ sender }) => sender === event.sender) ?? alike[0];
  }

  /** An edit of a reply answers what the reply did. */
  repliedToBy({ repliesTo, replaces }: Original): string | undefined {
    return repliesTo ?? this.#byId.get(replaces ?? "")?.repliesTo;
  }

  async #readTimeline(roomId: string, heads: readonly string[], maxEvents: number): Promise<void> {
    const wanted = new Set(heads);
    const done = new Set<string>();
    while (wanted.size > 0 && this.timeline.length < maxEvents) {
      const points = [...wanted].slice(0, POINTS_PER_PAGE);
      const limit = Math.min(PAGE_SIZE, maxEvents - this.timeline.length);
      const page = await this.#events(backfill(roomId, points, limit));
      // Synapse may spend a page on its highest point alone, and Dendrite leaves the points themselves out.
      for (const id of points) {
        if (!page.some((given) => given.id === id)) page.push(...(await this.#events(eventById(id))));
      }
      for (const event of page.filter(({ id }) => !done.has(id))) {
        this.timeline.push(markOf(event));
        for (const id of event.prevEvents) if (!done.has(id)) wanted.add(id);
      }
      for (const id of [...points, ...page.map((event) => event.id)]) {
        wanted.delete(id);
        done.add(id);
      }
    }
    this.cutShort = wanted.size > 0;
    this.timeline.sort((a, b) => b.depth - a.depth);
  }

  /** Notes the answer's events, and gives them too unless they are a whole state. */
  async #events(question: Question): Promise<Pdu[]> {
    const { status, body } = await this.ask(question);
    if (status === 404) return [];
    if (status !== 200) throw new Error(`The homeserver answered ${question.endpoint} with ${status}`);
    const events: Pdu[] = [];
    for await (const event of eventsIn(body, question, this.room.version)) {
      this.#note(event);
      if (question.endpoint !== "state") events.push(event);
    }
    return events;
  }

  #note(event: Pdu): void {
    if (this.#byId.has(event.id)) return;
    const { matcher, belongings } = this.subject;
    const original = originalOf(event, matcher);
    this.#byId.set(event.id, original);
    this.#byShape.set(shapeOf(event), [...(this.#byShape.get(shapeOf(event)) ?? []), original]);
    if (original.namesUser) (original.isTheirs ? this.theirs : this.mentions).push(markOf(event));
    if (matcher.is(event.sender)) belongings.learnWords(this.room.id, event);
    if (event.type === "m.room.member") this.#noteMember(event);
    if (event.stateKey === "") this.current.set(event.type, newerOf(event, this.current.get(event.type)));
  }

  #noteMember(event: Pdu): void {
    if (this.subject.matcher.is(event.stateKey ?? "")) {
      this.subject.belongings.learnProfile(event.content);
      this.#membership = newerOf(event, this.#membership);
    } else {
      this.otherNames.add(spelledWordsOf(stringAt(event.content, "displayname") ?? ""));
      this.otherAvatars.add(stringAt(event.content, "avatar_url") ?? "");
    }
  }
}

const newerOf = (event: Pdu, other: Pdu | undefined): Pdu => (other && other.depth > event.depth ? other : event);

export function markOf(event: Pdu): Mark {
  return { id: event.id, depth: event.depth, timestamp: event.timestamp, shape: shapeOf(event) };
}
