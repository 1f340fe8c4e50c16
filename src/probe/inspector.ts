import { type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { type Belongings, personalText } from "./belongings.js";
import { decode } from "./decode.js";
import type { LeakKind, LeftKind } from "./findings.js";
import type { History } from "./history.js";
import type { Original } from "./originals.js";
import { hasPhrase, readText, spelledWordsOf, stringsIn, type Text, wordCount } from "./text.js";

/** The state that `room_details` is about, by the field of a room's summary that repeats it. */
const DETAILS = new Map(Object.entries({ name: "m.room.name", topic: "m.room.topic", avatar_url: "m.room.avatar" }));
/** An upgrade writes its copies before anybody can speak. */
const DEPTH_OF_COPIES = 30;
/** A shorter name of one word, such as "Will" or "May", may be any word. */
const TELLING_NAME_CHARS = 8;

type Sighting = LeakKind | LeftKind;

export interface Circumstances {
  readonly belongings: Belongings;
  /** The rooms that this one has replaced. */
  readonly predecessors: readonly string[];
  readonly keepsDetails: boolean;
}

/** Whether a quoted line is taken from these. One word is too little, unless it is all that was said. */
const isTakenFrom = (quoted: string, lines: readonly string[]) =>
  lines.includes(quoted) || (wordCount(quoted) > 1 && hasPhrase(lines.join(" "), quoted));

/**
 * Looks in what a stranger is served for the user's name, avatar and words. They are a leak where the real event ties
 * them to the user. Anywhere else somebody typed them, and Lethe knowingly leaves them.
 */
export class Inspector {
  readonly #belongings: Belongings;
  /** Names and avatars that can only mean the user in this room. */
  readonly #names: string[];
  readonly #avatars: string[];

  constructor(
    private readonly history: History,
    private readonly circumstances: Circumstances,
  ) {
    this.#belongings = circumstances.belongings;
    const isShared = (name: string) =>
      [...history.otherNames].some((other) => hasPhrase(other.toLowerCase(), name.toLowerCase()));
    const isTelling = (name: string) => wordCount(name) > 1 || name.length >= TELLING_NAME_CHARS;
    this.#names = [...this.#belongings.names].filter((name) => isTelling(name) && !isShared(name));
    // An avatar's server and ID are also in the address that it is downloaded from.
    this.#avatars = [...this.#belongings.avatars]
      .filter((uri) => !history.otherAvatars.has(uri))
      .map((uri) => uri.slice("mxc://".length));
  }

  inEvent(event: Pdu): Sighting[] {
    const original = this.history.originalOf(event);
    const strings = stringsIn(event.content).map(([, text]) => text);
    const decoded = strings.map(decode);
    const text = readText(strings);
    return [
      this.#ownContent(event, original) ?? this.#words(event, text, original),
      this.#name(decoded, text, original),
      this.#avatar(decoded, original),
    ].filter((sighting) => sighting !== undefined);
  }

  /** For the answer of `/hierarchy`. */
  inSummary(answer: JsonObject): Sighting[] {
    const isTheirs = ([field, type]: [string, string]) => {
      const shown = stringAt(objectAt(answer, "room"), field);
      const current = this.history.current.get(type);
      return current !== undefined && shown !== undefined && this.#theirTextIn(current).includes(shown);
    };
    if (![...DETAILS].some(isTheirs)) return [];
    return [this.circumstances.keepsDetails ? "room_details" : "content"];
  }

  /** What the user put in an event of their own, or in the state that this one is an upgrade's copy of. */
  #theirTextIn(event: Pdu, original = this.history.originalOf(event)): string[] {
    if (original?.isTheirs) return personalText(event.content);
    const mayBeCopy = event.stateKey !== undefined && event.type !== "m.room.member" && event.depth <= DEPTH_OF_COPIES;
    const sources = mayBeCopy ? this.circumstances.predecessors : [];
    const isCopied = (text: string) => sources.some((room) => this.#belongings.wroteState(room, event.type, text));
    return sources.length > 0 ? personalText(event.content).filter(isCopied) : [];
  }

  #ownContent(event: Pdu, original: Original | undefined): Sighting | undefined {
    if (this.#theirTextIn(event, original).length === 0) return undefined;
    const isDetail = event.stateKey === "" && [...DETAILS.values()].includes(event.type);
    return isDetail && this.circumstances.keepsDetails ? "room_details" : "content";
  }

  #words({ timestamp }: Pdu, { quoted, said }: Text, original: Original | undefined): Sighting | undefined {
    const belongings = this.#belongings;
    const answered = belongings.linesOf((original && this.history.repliedToBy(original)) ?? "");
    const isEcho = (line: string) => belongings.isEchoedBy(line, timestamp);
    const isWholeLine = (line: string) => wordCount(line) > 1 && belongings.wroteLine(line);
    const isTied = answered.length > 0 || original?.namesUser === true;
    if (quoted.some((line) => isTakenFrom(line, answered) || (isTied && isEcho(line)))) return "quotation";
    if (original?.creditsUser && [...quoted, ...said].some(isWholeLine)) return "copy";
    return [...quoted, ...said].some(isEcho) ? "repeated_words" : undefined;
  }

  #name(decoded: readonly string[], { links }: Text, original: Original | undefined): Sighting | undefined {
    const labelsUser = (label: string) => this.#belongings.names.has(label) && original?.labels.includes(label);
    if (links.some(({ label }) => labelsUser(spelledWordsOf(label)))) return "display_name";
    const spelled = decoded.map(spelledWordsOf).join(" | ");
    // Software copies a name letter for letter.
    if (original?.namesUser && this.#names.some((name) => hasPhrase(spelled, name))) return "display_name";
    const anyCase = spelled.toLowerCase();
    return this.#names.some((name) => hasPhrase(anyCase, name.toLowerCase())) ? "typed_name" : undefined;
  }

  #avatar(decoded: readonly string[], original: Original | undefined): Sighting | undefined {
    const shows = (text: string, avatar: string) =>
      text
        .split(avatar)
        .slice(1)
        .some((after) => !/^[\w-]/.test(after));
    if (!this.#avatars.some((avatar) => decoded.some((text) => shows(text, avatar)))) return undefined;
    return original?.namesUser ? "avatar" : "reused_avatar";
  }
}
