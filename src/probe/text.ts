// Reads an event's content as a person would see it, knowing as little as possible of any client's format.
import { Parser } from "htmlparser2";
import { isObject, type Json } from "../matrix/json.js";
import { decode } from "./decode.js";

const USER_ID = /@[^\s:@]{0,255}:[\w.[\]-]{1,255}(?::\d{1,5})?/g;
const ADDRESS = /\b(?:https?|mxc):\/\/\S+/g;
/** Some scripts put no space between words, so there each character counts as one. */
const WORD =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]|(?:(?![\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}])[\p{L}\p{N}\p{M}])+/gu;
const MARKUP = /<\/?[a-z][a-z\d-]*[\s/>]/i;
/** An edit, an emote and a relayed message each put something before the mark. */
const QUOTE_MARK = /^[\s*:]*>/;
const MARKDOWN_LINK = /\[([^[\]]{1,255})\]\(([^\s()]{1,1000})/g;
const QUOTING_TAGS = new Set(["blockquote", "mx-reply", "q"]);
const BREAKING_TAGS = new Set([...QUOTING_TAGS, "br", "p", "div", "li", "tr", "pre"]);

export interface Link {
  readonly label: string;
  readonly target: string;
}

export interface Text {
  /** The lines that are marked as a quotation, and the others, each as `wordsOf` gives it. */
  readonly quoted: string[];
  readonly said: string[];
  readonly links: Link[];
}

/** Every string in a value, with the key that it stands under. */
export function stringsIn(root: Json): [key: string, text: string][] {
  const found: [string, string][] = [];
  const pending: [string, Json][] = [["", root]];
  for (const [key, value] of pending) {
    if (typeof value === "string") found.push([key, value]);
    else if (Array.isArray(value)) for (const item of value) pending.push([key, item]);
    else if (isObject(value)) for (const entry of Object.entries(value)) pending.push(entry);
  }
  return found;
}

/** The words in their own case, with one space between them. User IDs are left out: they are sought apart. */
export function spelledWordsOf(text: string): string {
  return (text.replace(USER_ID, " ").normalize("NFKC").match(WORD) ?? []).join(" ");
}

/** As `spelledWordsOf`, in lower case and with no addresses, whose shared beginnings are nobody's words. */
export const wordsOf = (text: string): string => spelledWordsOf(text.replace(ADDRESS, " ")).toLowerCase();

export const wordCount = (words: string): number => (words === "" ? 0 : words.split(" ").length);

export const hasPhrase = (words: string, phrase: string): boolean => ` ${words} `.includes(` ${phrase} `);

function addLine(text: Text, line: string, isQuoted: boolean): void {
  const words = wordsOf(line);
  if (words !== "") (isQuoted || QUOTE_MARK.test(line.replace(USER_ID, "")) ? text.quoted : text.said).push(words);
}

function readHtml(html: string, text: Text): void {
  let line = "";
  let depth = 0;
  let link: { label: string; target: string } | undefined;
  const pass = (tag: string, step: number) => {
    if (!BREAKING_TAGS.has(tag)) return;
    for (const part of line.split("\n")) addLine(text, part, depth > 0);
    line = "";
    if (QUOTING_TAGS.has(tag)) depth += step;
  };
  new Parser({
    onopentag(tag, { href = "" }) {
      pass(tag, 1);
      if (tag !== "a") return;
      link = { label: "", target: href };
      text.links.push(link);
    },
    ontext(part) {
      line += part;
      if (link) link.label += part;
    },
    onclosetag(tag) {
      pass(tag, -1);
      if (tag === "a") link = undefined;
    },
  }).end(`<div>${html}</div>`);
}

export function readText(strings: readonly string[]): Text {
  const text: Text = { quoted: [], said: [], links: [] };
  for (const string of strings) {
    if (MARKUP.test(string)) readHtml(string, text);
    else for (const line of decode(string).split("\n")) addLine(text, line, false);
    for (const [, label = "", target = ""] of string.matchAll(MARKDOWN_LINK)) text.links.push({ label, target });
  }
  return text;
}
