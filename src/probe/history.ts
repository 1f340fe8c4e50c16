import { isObject, type Json } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { eventsIn } from "./answers.js";
import type { Matcher } from "./matcher.js";
import { type Ask, backfill, event as eventById, PAGE_SIZE, type Question, state } from "./questions.js";

const POINTS_PER_PAGE = 10;
/** Where people put their own words, names and files. Settings such as an ACL are rightly kept in a stand-in. */
const PERSONAL_KEYS = new Set([
  ...["body", "formatted_body", "ciphertext", "key", "reason", "geo_uri", "url", "filename"],
  ...["displayname", "avatar_url", "name", "topic"],
]);

/** An event as the probe remembers it. */
export interface Mark {
  readonly id: string;
  readonly depth: number;
  readonly timestamp: number;
  readonly shape: string;
}

/** What a stand-in shares with the event that it replaces, and so how to tell that it is one. */
export const shapeOf = (event: Pdu): string => `${event.depth} ${event.timestamp} ${event.type}`;

export function personalText(event: Pdu): string[] {
  const found: string[] = [];
  const pending: Json[] = [event.content];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    for (const [key, value] of isObject(next) || Array.isArray(next) ? Object.entries(next) : []) {
      if (typeof value !== "string") pending.push(value);
      else if (value !== "" && PERSONAL_KEYS.has(key)) found.push(value);
    }
  }
  return found;
}

/** A room's history as the homeserver has it, which is what the stranger's answers are judged against. */
export class History {
  /** The timeline, newest first. */
  readonly timeline: Mark[] = [];
  /** Events by or about the user, from the timeline and the state. */
  readonly theirs: Mark[] = [];
  /** Whether the limit was reached before the room's start. */
  cutShort = false;
  readonly #ids = new Set<string>();
  readonly #words = new Map<string, Set<string>>();

  private constructor(
    private readonly ask: Ask,
    private readonly version: RoomVersion,
    private readonly matcher: Matcher,
  ) {}

  static async read(
    ask: Ask,
    room: { readonly id: string; readonly version: RoomVersion; readonly heads: readonly string[] },
    matcher: Matcher,
    maxEvents: number,
  ): Promise<History> {
    const history = new History(ask, room.version, matcher);
    await history.#readTimeline(room.id, room.heads, maxEvents);
    for (const head of room.heads.slice(0, 1)) await history.#events(state(room.id, head));
    history.theirs.sort((a, b) => b.depth - a.depth);
    return history;
  }

  has(eventId: string): boolean {
    return this.#ids.has(eventId);
  }

  /** Whether this is one of the user's events, or its stand-in, with some of its words left in. */
  betrayedBy(event: Pdu): boolean {
    const words = this.#words.get(shapeOf(event));
    return words !== undefined && personalText(event).some((text) => words.has(text));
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
    for await (const event of eventsIn(body, question, this.version)) {
      this.#note(event);
      if (question.endpoint !== "state") events.push(event);
    }
    return events;
  }

  #note(event: Pdu): void {
    if (this.#ids.has(event.id)) return;
    this.#ids.add(event.id);
    if (!this.matcher.is(event.sender) && !this.matcher.is(event.stateKey ?? "")) return;
    this.theirs.push(markOf(event));
    this.#words.set(shapeOf(event), new Set([...(this.#words.get(shapeOf(event)) ?? []), ...personalText(event)]));
  }
}

export function markOf(event: Pdu): Mark {
  return { id: event.id, depth: event.depth, timestamp: event.timestamp, shape: shapeOf(event) };
}
