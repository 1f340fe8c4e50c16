// How the first rules scrubbed content. Stand-ins that other servers hold were made so: change nothing here.
import { type Json, type JsonObject, mapStrings, objectAt, stringAt } from "../../../matrix/json.js";
import type { Swap } from "../../mentions.js";
import { scanText, swapUserIds } from "./mentions.js";

const PLAIN_QUOTE = /^(?: ?\* )?(?:>[^\n]*(?:\n|$))+\n?/;
const ANCHOR = /<a\s[^<>]{0,2000}>((?:(?!<\/?a[\s>])[\s\S]){0,1000})<\/a>/gi;
const LONGEST_WORD = 100;
const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

type IsHidden = (userId: string) => boolean;

function names(text: string, isHidden: IsHidden): boolean {
  let found = false;
  scanText(text, (userId) => {
    found ||= isHidden(userId);
  });
  return found;
}

/** An edit carries a second copy of the message. */
function messagesIn(content: JsonObject): JsonObject[] {
  const edited = objectAt(content, "m.new_content");
  return edited ? [content, edited] : [content];
}

function htmlQuote(html: string): string {
  const start = html.search(/<mx-reply>/i);
  if (start === -1) return "";
  const closing = [...html.matchAll(/<\/mx-reply>/gi)].at(-1);
  return html.slice(start, closing ? closing.index + closing[0].length : undefined);
}

function quotesOf(message: JsonObject): { body: string; formatted_body: string } {
  return {
    body: PLAIN_QUOTE.exec(stringAt(message, "body") ?? "")?.[0] ?? "",
    formatted_body: htmlQuote(stringAt(message, "formatted_body") ?? ""),
  };
}

const quoteTexts = (content: JsonObject) => messagesIn(content).flatMap((message) => Object.values(quotesOf(message)));

/** Whether a reply fallback attributes its words to such a user. */
function quotesUser(content: JsonObject, isHidden: IsHidden): boolean {
  return quoteTexts(content).some((quote) => names(quote, isHidden));
}

function decodeEntities(html: string): string {
  return html.replace(/&(?:#(x[0-9a-f]{1,5}|\d{1,6})|(\w+));/gi, (all, code: string | undefined, name: string) =>
    code === undefined ? (ENTITIES[name] ?? all) : String.fromCodePoint(Number(`0${code}`)),
  );
}

function lettersAround(text: string, start: number, end: number): [before: string, after: string] {
  const isLetter = (at: number) => /[A-Za-z0-9]/.test(text.charAt(at));
  let [from, to] = [start, end];
  while (start - from < LONGEST_WORD && isLetter(from - 1)) from--;
  while (to - end < LONGEST_WORD && isLetter(to)) to++;
  return [text.slice(from, start), text.slice(end, to)];
}

/** The labels of links to such users: clients put the display name there, and again in the plain body. */
function pillLabels(content: JsonObject, isHidden: IsHidden): Map<string, string> {
  const labels = new Map<string, string>();
  for (const message of messagesIn(content)) {
    const html = stringAt(message, "formatted_body") ?? "";
    for (const { 0: anchor, 1: label = "", index } of html.matchAll(ANCHOR)) {
      scanText(anchor.slice(0, anchor.indexOf(">")), (userId) => {
        if (!isHidden(userId) || label.trim() === "" || label === userId) return;
        labels.set(label, userId);
        const plain = decodeEntities(label.replace(/<[^<>]*>/g, ""));
        const bare = plain.replace(/^@/, "").trim();
        // Clients add the ID in brackets to a name that two members share.
        for (const name of [bare, bare.replace(` (${userId})`, "")]) if (name !== "") labels.set(name, userId);
        // Letters typed right against the link make one word with the name in the plain body.
        const [before, after] = lettersAround(html, index, index + anchor.length);
        if (bare !== "" && (before || after)) labels.set(`${before}${plain}${after}`, userId);
      });
    }
  }
  return labels;
}

function replaceLabels(text: string, labels: Map<string, string>, swap: Swap): string {
  if (labels.size === 0) return text;
  const longestFirst = [...labels.keys()].sort((a, b) => b.length - a.length);
  const choices = longestFirst.map((label) => label.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&")).join("|");
  // Tags and other users' IDs match first and are kept, so that a name such as "a" breaks neither.
  const pattern = new RegExp(
    `(<a\\s[^<>]*>|</a>|@[\\w.=/+-]+:[\\w.:-]+)|(?<![A-Za-z0-9])@?(${choices})(?![A-Za-z0-9])`,
    "g",
  );
  return text.replace(pattern, (all, kept?: string, label = "") => kept ?? swap(labels.get(label) ?? "") ?? all);
}

export interface Scrubbing {
  readonly swap: Swap;
  /** Stand-in IDs, by the ID of the event that each replaces. */
  readonly links: ReadonlyMap<string, string>;
  /** The event replies to a hidden one, so its quote goes whether or not it names the author. */
  readonly cutQuote: boolean;
}

export function swapAndLink(value: Json, { swap, links }: Scrubbing): Json {
  return mapStrings(value, (text) => links.get(text) ?? swapUserIds(text, swap));
}

/** Another member's content without a hidden user's ID, display name or quoted words. */
export function scrubContent(content: JsonObject, scrubbing: Scrubbing): JsonObject {
  const isHidden = (userId: string) => scrubbing.swap(userId) !== undefined;
  const cut = scrubbing.cutQuote || quotesUser(content, isHidden);
  // Labels are looked for after the IDs have been swapped, and a label can hold one.
  const labels = new Map(
    [...pillLabels(content, isHidden)].map(([label, id]) => [swapUserIds(label, scrubbing.swap), id]),
  );
  const swapped = swapAndLink(content, scrubbing) as JsonObject;
  const bodies = new Map<string, string>();
  for (const message of messagesIn(swapped)) {
    for (const [key, quote] of Object.entries(quotesOf(message))) {
      const text = stringAt(message, key);
      if (text !== undefined)
        bodies.set(text, replaceLabels(cut ? text.replace(quote, "") : text, labels, scrubbing.swap));
    }
  }
  // Clients repeat a body under other keys, as for extensible events (MSC1767).
  return mapStrings(swapped, (text) => bodies.get(text) ?? text) as JsonObject;
}
