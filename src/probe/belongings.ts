import { type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import { readText, spelledWordsOf, stringsIn } from "./text.js";

/** Where people put their own words. Settings such as an ACL are rightly kept in a stand-in. */
const WORDS_KEY = /^(?:body|formatted_body|reason|name|topic|filename)$|\.text$/;
const OTHER_PERSONAL_KEYS = new Set(["ciphertext", "key", "geo_uri", "url", "displayname", "avatar_url"]);
/** The homeserver's words, not the sender's. */
const STOCK_TOMBSTONE = "This room has been replaced";
/** People use shorter runs of words alike by chance. */
const RUN_WORDS = 6;
const RUN_CHARS = 24;
/** Some 40 MB. Later messages are still known in their own events and in replies. */
const MOST_RUNS = 300_000;

/** What the probe needs of an event, from either of the homeserver's APIs. */
export interface Written {
  readonly id: string;
  readonly type: string;
  readonly stateKey: string | undefined;
  readonly timestamp: number;
  readonly content: JsonObject;
}

/** The words, names and files in a content, as they are written there. */
export function personalText(content: JsonObject): string[] {
  return stringsIn(content)
    .filter(([key, text]) => (WORDS_KEY.test(key) || OTHER_PERSONAL_KEYS.has(key)) && text !== "")
    .flatMap(([, text]) => (text === STOCK_TOMBSTONE ? [] : text));
}

function runsIn(line: string): string[] {
  const words = line.split(" ");
  const runs = words.slice(RUN_WORDS - 1).map((_, at) => words.slice(at, at + RUN_WORDS).join(" "));
  // Six characters of a script without spaces are too few to measure in letters.
  return runs.filter((run) => run.length >= RUN_CHARS || (run.length === 2 * RUN_WORDS - 1 && /[^ -\u04ff]/.test(run)));
}

const stateEntry = (roomId: string, type: string, text: string) => JSON.stringify([roomId, type, text]);

/** What would give one user away. It is learnt for one probe, and is never stored, logged or reported. */
export class Belongings {
  /** Display names, as `spelledWordsOf` gives them. */
  readonly names = new Set<string>();
  /** Avatars' `mxc://` URIs. */
  readonly avatars = new Set<string>();
  /** The lines of each message, its edits' included. What the user quoted is somebody else's. */
  readonly #messages = new Map<string, Set<string>>();
  readonly #lines = new Set<string>();
  /** When the user first wrote each run of words. */
  readonly #runs = new Map<string, number>();
  readonly #state = new Set<string>();

  /** From the content of a membership event about the user. */
  learnProfile(content: JsonObject): void {
    const name = spelledWordsOf(stringAt(content, "displayname") ?? "");
    const avatar = stringAt(content, "avatar_url");
    if (name !== "") this.names.add(name);
    if (avatar?.startsWith("mxc://")) this.avatars.add(avatar);
  }

  /** From an event that the user sent. */
  learnWords(roomId: string, { id, type, stateKey, timestamp, content }: Written): void {
    for (const text of stateKey === undefined ? [] : personalText(content)) {
      this.#state.add(stateEntry(roomId, type, text));
    }
    const { said } = readText(stringsIn(content).flatMap(([key, text]) => (WORDS_KEY.test(key) ? text : [])));
    const relation = objectAt(content, "m.relates_to");
    const edited = stringAt(relation, "rel_type") === "m.replace" ? stringAt(relation, "event_id") : undefined;
    for (const each of edited ? [id, edited] : [id]) {
      this.#messages.set(each, new Set([...this.linesOf(each), ...said]));
    }
    for (const line of said) {
      this.#lines.add(line);
      for (const run of this.#runs.size < MOST_RUNS ? runsIn(line) : []) {
        this.#runs.set(run, Math.min(timestamp, this.#runs.get(run) ?? timestamp));
      }
    }
  }

  /** Empty unless the event is the user's. */
  linesOf(eventId: string): string[] {
    return [...(this.#messages.get(eventId) ?? [])];
  }

  wroteLine(line: string): boolean {
    return this.#lines.has(line);
  }

  /** Whether the line has a long run of words that the user had written by then. */
  isEchoedBy(line: string, timestamp: number): boolean {
    return runsIn(line).some((run) => (this.#runs.get(run) ?? Number.POSITIVE_INFINITY) <= timestamp);
  }

  wroteState(roomId: string, type: string, text: string): boolean {
    return this.#state.has(stateEntry(roomId, type, text));
  }
}
