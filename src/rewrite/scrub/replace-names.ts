import { hiddenIn, type IsHidden, type Swap, swapsIn } from "../mentions.js";
import { type Edit, splice } from "../splice.js";
import type { Field } from "./fields.js";
import { LABELLING_ATTRIBUTES } from "./find-names.js";
import { readHtml, sourceEdits } from "./html.js";
import { pillsIn } from "./links.js";

/** IDs and the start of a link match first and are kept, so that a name such as "a" breaks neither. */
const KEPT = String.raw`(?:[@#!]|%40|matrix:u/)[\w.=/+-]{1,255}(?::|%3[Aa])[\w.:-]+|\bhttps?://[\w.:-]+`;

const escapeRegExp = (text: string) => text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
const escapeAttribute = (text: string) => text.replace(/[&"'<> ]/g, (mark) => `&#${mark.charCodeAt(0)};`);

/** Finds whole names in a text. */
export class NameFinder {
  private readonly pattern: RegExp | undefined;

  constructor(names: Iterable<string>) {
    const longestFirst = [...names].sort((a, b) => b.length - a.length);
    const choices = longestFirst.map(escapeRegExp).join("|");
    // A name that is only the start of an ID leaves that ID alone.
    const name = `(?<![A-Za-z0-9])(?!${KEPT})@?(${choices})(?![A-Za-z0-9])`;
    this.pattern = choices === "" ? undefined : new RegExp(`${name}|${KEPT}`, "g");
  }

  /** `text` in each result is the name, and the range takes in an `@` before it. */
  find(text: string): Edit[] {
    if (!this.pattern) return [];
    return [...text.matchAll(this.pattern)].flatMap(({ 0: match, 1: name, index }) =>
      name === undefined ? [] : { start: index, end: index + match.length, text: name },
    );
  }
}

/** Puts pseudonyms in place of names, in content whose IDs have been swapped. */
export class NameReplacer {
  private readonly finder: NameFinder;

  constructor(
    private readonly replacements: ReadonlyMap<string, string>,
    private readonly swap: Swap,
    private readonly isPseudonym: IsHidden,
  ) {
    this.finder = new NameFinder(replacements.keys());
  }

  replaced({ kind, text }: Field): string {
    if (kind === "html") return this.inHtml(this.withPillsRelabelled(text));
    const isText = kind === "prose" || hiddenIn(text, this.isPseudonym).length > 0;
    return isText ? this.inText(text) : (this.replacements.get(text) ?? text);
  }

  private edits(text: string): Edit[] {
    return this.finder.find(text).map((found) => ({ ...found, text: this.replacements.get(found.text) ?? "" }));
  }

  private inText(text: string): string {
    return splice(text, this.edits(text));
  }

  /** All that is in a pill goes, as it can hold an avatar too. */
  private withPillsRelabelled(source: string): string {
    const pills = pillsIn(readHtml(source), this.isPseudonym).filter(
      ({ inner }) => source.slice(inner.start, inner.end).trim() !== "",
    );
    return splice(
      source,
      pills.map(({ inner, userId }) => ({ ...inner, text: userId })),
    );
  }

  private inHtml(source: string): string {
    const html = readHtml(source);
    // Markdown's emphasis and automatic links put tags inside an ID.
    const shown = [...swapsIn(html.text, this.swap), ...this.edits(html.text)];
    const edits = shown.flatMap((edit) => sourceEdits(html, edit));
    for (const { name, value, start, end } of html.attributes) {
      const text = LABELLING_ATTRIBUTES.has(name) ? this.inText(value) : (this.replacements.get(value) ?? value);
      if (text !== value) edits.push({ start, end, text: escapeAttribute(text) });
    }
    return splice(source, edits);
  }
}
