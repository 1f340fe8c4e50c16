// What goes from an event for reasons outside it. A recipe keeps the result, since those reasons do not last.
import type { JsonObject } from "../../matrix/json.js";
import { hiddenIn, type IsHidden, type Swap } from "../mentions.js";
import { Attributions } from "./attribution.js";
import { type Field, fieldsOf } from "./fields.js";
import { MAX_NAME_CHARS } from "./find-names.js";
import { type Quotation, quotationsIn, shownText, topLevel } from "./quotations.js";
import { NameFinder } from "./replace-names.js";
import { Wording } from "./wording.js";

/** What can be learnt, for now, of the hidden users' messages that an event could be quoting. */
export interface Quotable {
  /** Whether it is a real reply to one, and whether that one's words are among `words`. */
  readonly reply?: "readable" | "unreadable" | undefined;
  readonly words: readonly Wording[];
}

/** Each hidden user's display names and avatars. */
export type Profiles = ReadonlyMap<string, readonly string[]>;

/** Where a name stands: the number of the field, the range in it, and the pseudonym that takes its place. */
export type NamePlace = readonly [field: number, start: number, end: number, pseudonym: string];

/** Positions only, and no text. */
export interface Cuts {
  /** The numbers of the quotations that go. */
  readonly quotations: readonly number[];
  readonly names: readonly NamePlace[];
}

export interface Known {
  readonly quotable: Quotable;
  readonly profiles: Profiles;
}

export const NO_CUTS: Cuts = { quotations: [], names: [] };
export const NOTHING_KNOWN: Known = { quotable: { words: [] }, profiles: new Map() };

/** A reply's fallback repeats the message, and so tells what it said when that can no longer be read. */
export function withFallback(content: JsonObject, quotable: Quotable): Quotable {
  if (quotable.reply === undefined) return quotable;
  const fallbacks = [...topLevel(quotationsIn(fieldsOf(content)))].filter(({ kind }) => kind === "fallback");
  const withoutHeading = (text: string) => text.replace(/^[ *]*> (?:\* )?<[^>]*>|^\s*In reply to.*/, "");
  const wording = new Wording(fallbacks.map((quotation) => withoutHeading(shownText(quotation))));
  return wording.isEmpty ? quotable : { reply: "readable", words: [...quotable.words, wording] };
}

function holdsTheirWords(quotation: Quotation, { reply, words }: Quotable): boolean {
  if (quotation.kind === "fallback") return reply !== undefined;
  if (quotation.kind === "block" && reply === "unreadable") return true;
  if (words.length === 0) return false;
  const wording = new Wording([shownText(quotation)]);
  // Outside a reply, a phrase that both happen to use is no quotation.
  if (quotation.kind === "loose") return reply !== undefined && words.some((original) => wording.repeats(original));
  return wording.isEmpty ? reply !== undefined : words.some((original) => wording.quotes(original));
}

/** The numbers of the quotations that are hidden users'. */
export function quotationsToCut(content: JsonObject, isHidden: IsHidden, quotable: Quotable): number[] {
  const hasClue = quotable.reply !== undefined || quotable.words.length > 0 || hiddenIn(content, isHidden).length > 0;
  if (!hasClue) return [];
  const quotations = quotationsIn(fieldsOf(content));
  const attributions = new Attributions(isHidden);
  // Comparing each level of a nested quotation would be quadratic.
  const compared = topLevel(quotations);
  const goes = (quotation: Quotation) =>
    attributions.toHiddenUser(quotation) || (compared.has(quotation) && holdsTheirWords(quotation, quotable));
  return quotations.flatMap((quotation, index) => (goes(quotation) ? index : []));
}

/** The first place of each of these names. */
export function placesOfNames(content: JsonObject, profiles: Profiles, swap: Swap): NamePlace[] {
  const unplaced = new Map<string, string>();
  const fields = profiles.size > 0 ? fieldsOf(content) : [];
  let chars = 0;
  for (const [userId, names] of profiles) {
    const pseudonym = swap(userId);
    // A name is percent-encoded in a widget's address.
    for (const name of new Set(names.flatMap((each) => [each, each.replaceAll(" ", "%20")]))) {
      if (!pseudonym || chars > MAX_NAME_CHARS || !fields.some(({ text }) => text.includes(name))) continue;
      unplaced.set(name, pseudonym);
      chars += name.length;
    }
  }
  const finder = new NameFinder(unplaced.keys());
  const placesIn = ({ text }: Field, index: number) =>
    finder.find(text).flatMap(({ end, text: name }): NamePlace[] => {
      const pseudonym = unplaced.get(name);
      unplaced.delete(name);
      return pseudonym ? [[index, end - name.length, end, pseudonym]] : [];
    });
  return fields.flatMap(placesIn);
}

export function holdsName(content: JsonObject, names: readonly string[]): boolean {
  return placesOfNames(content, new Map([["", names]]), () => "found").length > 0;
}

export function chooseCuts(content: JsonObject, swap: Swap, { quotable, profiles }: Known): Cuts {
  return {
    quotations: quotationsToCut(content, (userId) => swap(userId) !== undefined, quotable),
    names: placesOfNames(content, profiles, swap),
  };
}
