import type { JsonObject } from "../../matrix/json.js";
import { fieldsOf } from "./fields.js";
import { readHtml } from "./html.js";

/** In scripts without spaces each character counts as a word. */
const WORD =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{So}]|(?:(?![\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}])[\p{L}\p{N}\p{M}])+/gu;
/** So many words in a row, or one so long, are not shared by chance. */
const TELLING_RUN = 5;
const TELLING_WORD = 8;

function runs(words: readonly string[], length: number): Set<string> {
  return new Set(words.slice(length - 1).map((_, at) => words.slice(at, at + length).join(" ")));
}

const countShared = (some: ReadonlySet<string>, others: ReadonlySet<string>) =>
  [...some].filter((each) => others.has(each)).length;

/** A text's words, without case, punctuation or markup. */
export class Wording {
  private readonly words: ReadonlySet<string>;
  private readonly pairs: ReadonlySet<string>;
  private readonly longRuns: ReadonlySet<string>;

  constructor(texts: readonly string[]) {
    const each = texts.map((text) => text.normalize("NFKC").toLowerCase().match(WORD) ?? []);
    const all = (length: number) => new Set(each.flatMap((words) => [...runs(words, length)]));
    this.words = all(1);
    this.pairs = all(2);
    this.longRuns = all(TELLING_RUN);
  }

  /** Nothing if the content has no text, as when it is redacted or encrypted. */
  static of(content: JsonObject): Wording | undefined {
    const fields = fieldsOf(content).filter(({ kind }) => kind !== "token");
    const wording = new Wording(fields.map(({ kind, text }) => (kind === "html" ? readHtml(text).text : text)));
    return wording.isEmpty ? undefined : wording;
  }

  get isEmpty(): boolean {
    return this.words.size === 0;
  }

  /** Whether this is the original or a part of it, allowing for a correction or for words around it. */
  quotes(original: Wording): boolean {
    if (this.pairs.size === 0) return countShared(this.words, original.words) > 0;
    if (original.pairs.size === 0)
      return [...this.words].some((word) => word.length >= TELLING_WORD && original.words.has(word));
    const most = Math.min(this.pairs.size, original.pairs.size) / 2;
    return countShared(this.pairs, original.pairs) > most || countShared(this.longRuns, original.longRuns) > 0;
  }

  /** Whether this is several words, and nothing but the original's. */
  repeats(original: Wording): boolean {
    return this.pairs.size > 0 && countShared(this.pairs, original.pairs) === this.pairs.size;
  }
}
