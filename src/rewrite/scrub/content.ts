import { type Json, type JsonObject, mapStrings, setMember } from "../../matrix/json.js";
import { hiddenIn, type IsHidden, type Swap, swapUserIds } from "../mentions.js";
import { type Edit, splice } from "../splice.js";
import { embeddedEvents, isCopiedMessage } from "./copies.js";
import type { Cuts } from "./cuts.js";
import { type Field, fieldsOf } from "./fields.js";
import { findNames, NameList } from "./find-names.js";
import { profileFields } from "./profile-fields.js";
import { quotationsIn } from "./quotations.js";
import { NameReplacer } from "./replace-names.js";

export interface Swapping {
  readonly swap: Swap;
  /** Stand-in IDs, by the ID of the event that each replaces. */
  readonly links: ReadonlyMap<string, string>;
}

export interface Scrubbing extends Swapping {
  readonly cuts: Cuts;
  /** The hidden user whom the event's state key names. */
  readonly owner?: string | undefined;
}

export function swapAndLink(value: Json, { swap, links }: Swapping): Json {
  return mapStrings(value, (text) => links.get(text) ?? swapUserIds(text, swap));
}

function cutQuotations(fields: readonly Field[], numbers: readonly number[]): void {
  const quotations = numbers.length > 0 ? quotationsIn(fields) : [];
  const edits = new Map<Field, Edit[]>();
  for (const { field, source } of numbers.flatMap((number) => quotations[number] ?? [])) {
    const own = edits.get(field) ?? [];
    for (const range of source) own.push({ ...range, text: "" });
    edits.set(field, own);
  }
  for (const [field, own] of edits) {
    const rest = splice(field.text, own);
    field.set(rest);
    // Markdown draws the line after a quotation into it. The plain body still has that line, and is then shown.
    if (field.key !== "formatted_body" || rest.trim() !== "") continue;
    delete field.holder.formatted_body;
    delete field.holder.format;
  }
}

function removeBelongings(content: JsonObject, isHidden: IsHidden, { swap, owner }: Scrubbing): void {
  for (const event of embeddedEvents(content, isHidden)) {
    event.content = {};
    delete event.unsigned;
  }
  for (const { holder, key, userId, isName } of profileFields(content, isHidden, owner)) {
    if (isName) setMember(holder, key, swap(userId) ?? "");
    else delete holder[key];
  }
}

function replacementsFor({ users }: NameList, swap: Swap): Map<string, string> {
  // Names are looked for after the IDs have been swapped, and a name can hold one.
  return new Map(
    [...users].map(([name, user]) => [swapUserIds(name, swap), name.startsWith("mxc://") ? "" : (swap(user) ?? user)]),
  );
}

/**
 * Content without hidden users' IDs, names or words. The same content and `scrubbing` always give the same result, which
 * is nothing if no part of it can be kept.
 */
export function scrubContent(original: JsonObject, scrubbing: Scrubbing): JsonObject | undefined {
  const { swap, cuts, owner } = scrubbing;
  const isHidden = (userId: string) => swap(userId) !== undefined;
  const pseudonyms = new Set(hiddenIn(original, isHidden).map(swap));
  const hasCuts = cuts.quotations.length + cuts.names.length > 0;
  if (pseudonyms.size === 0 && !hasCuts && owner === undefined) return swapAndLink(original, scrubbing) as JsonObject;
  if (isCopiedMessage(original, isHidden)) return undefined;

  const content = mapStrings(original, (text) => text) as JsonObject;
  const fields = fieldsOf(content);
  const names = new NameList();
  for (const [at, start, end, pseudonym] of cuts.names) names.add(fields[at]?.text.slice(start, end) ?? "", pseudonym);
  if (findNames(content, isHidden, names, owner).overflowed) return undefined;
  cutQuotations(fields, cuts.quotations);
  removeBelongings(content, isHidden, scrubbing);

  const swapped = swapAndLink(content, scrubbing) as JsonObject;
  const replacer = new NameReplacer(replacementsFor(names, swap), swap, (userId) => pseudonyms.has(userId));
  for (const field of fieldsOf(swapped)) {
    const text = replacer.replaced(field);
    if (text !== field.text) field.set(text);
  }
  return swapped;
}
