import { type JsonObject, stringAt } from "../../matrix/json.js";
import { hiddenIn, type IsHidden, mentionsIn } from "../mentions.js";
import { type Field, fieldsOf } from "./fields.js";
import { readHtml } from "./html.js";
import { linkedUser, pillsIn } from "./links.js";
import { markdownLinks } from "./markdown.js";
import { nameBeside } from "./plain-names.js";
import { profileFields } from "./profile-fields.js";

const LONGEST_WORD = 100;
/** Each name is looked for everywhere, so their total length multiplies the work. */
export const MAX_NAME_CHARS = 2048;
export const LABELLING_ATTRIBUTES = new Set(["title", "alt", "aria-label"]);

/** What an event calls hidden users, each with whom it stands for. */
export class NameList {
  readonly users = new Map<string, string>();
  private chars = 0;

  /** There were too many to keep. */
  get overflowed(): boolean {
    return this.chars > MAX_NAME_CHARS;
  }

  add(label: string, userId: string): void {
    if (label.trim() === userId) return;
    const bare = label.trim().replace(/^@/, "");
    // Clients add the ID in brackets to a name that two members share.
    for (const name of [bare, bare.replace(` (${userId})`, "")]) {
      if (name === "" || this.users.has(name) || this.overflowed) continue;
      this.chars += name.length;
      this.users.set(name, userId);
    }
  }

  readonly endsInName = (text: string): boolean => [...this.users.keys()].some((name) => text.endsWith(name));
}

function gluedWord(text: string, start: number, end: number): string {
  const isLetter = (at: number) => /[A-Za-z0-9]/.test(text.charAt(at));
  let [from, to] = [start, end];
  while (start - from < LONGEST_WORD && isLetter(from - 1)) from--;
  while (to - end < LONGEST_WORD && isLetter(to)) to++;
  return text.slice(from, to);
}

/** Returns the text that a reader sees. */
function addHtmlLabels(names: NameList, source: string, isHidden: IsHidden): string {
  const html = readHtml(source);
  for (const { userId, shown, attributes } of pillsIn(html, isHidden)) {
    for (const { name, value } of attributes) if (LABELLING_ATTRIBUTES.has(name)) names.add(value, userId);
    const label = html.text.slice(shown.start, shown.end);
    if (label.trim() === "" || label === userId) continue;
    names.add(label, userId);
    // Letters typed right against the link make one word with the name in the plain body.
    names.add(gluedWord(html.text, shown.start, shown.end), userId);
  }
  return html.text;
}

function addMarkdownLabels(names: NameList, source: string, isHidden: IsHidden): void {
  for (const { href, written, shown, title } of markdownLinks(source)) {
    const userId = linkedUser(href, isHidden);
    if (userId) for (const label of [written, shown, title]) names.add(label, userId);
  }
}

function addLabels(names: NameList, { kind, text }: Field, isHidden: IsHidden): string {
  addMarkdownLabels(names, text, isHidden);
  if (kind === "html") return addHtmlLabels(names, text, isHidden);
  // Bots put HTML into a plain body too.
  if (/<a\s/i.test(text)) addHtmlLabels(names, text, isHidden);
  return text;
}

/** Adds the names that the content itself puts beside hidden users' IDs. */
export function findNames(content: JsonObject, isHidden: IsHidden, names = new NameList(), owner?: string): NameList {
  for (const { holder, key, userId, isName } of profileFields(content, isHidden, owner)) {
    if (isName) names.add(stringAt(holder, key) ?? "", userId);
  }
  const naming = fieldsOf(content).filter(({ text }) => hiddenIn(text, isHidden).length > 0);
  // Marked names come first, as they spare a guess.
  for (const text of naming.map((field) => addLabels(names, field, isHidden))) {
    for (const mention of mentionsIn(text, isHidden)) {
      names.add(nameBeside(text, mention, names.endsInName) ?? "", mention.userId);
    }
  }
  return names;
}

/** Whether the content shows a name of such a user beside their ID. */
export function showsName(content: JsonObject, isHidden: IsHidden): boolean {
  return hiddenIn(content, isHidden).length > 0 && findNames(content, isHidden).users.size > 0;
}
