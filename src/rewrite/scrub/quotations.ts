import type { JsonObject } from "../../matrix/json.js";
import { outermost, type Range } from "../splice.js";
import { type Field, fieldsOf } from "./fields.js";
import { type Html, readHtml, sourceEdits } from "./html.js";
import { fencedLines } from "./markdown.js";

/** An edit's fallback starts with an asterisk. */
const QUOTE_LINE = /^(?: ?\* | {0,3})>/;
const MAY_QUOTE = /^(?: ?\* | {0,3})>|<(?:blockquote|mx-reply)/im;
const MAY_QUOTE_LOOSELY = /(?<!=)"(?!>)|[“„«「]|&[a-z]*quo|```|~~~|<(?:q|pre)\b/i;
const QUOTATION_MARKS = /["“„«「][^"“”„«»「」\n]+["”“»」]/g;

/**
 * - `fallback`: what a client puts before a reply.
 * - `block`: any other block quotation.
 * - `loose`: what is often no quotation at all: quotation marks, code, or the line after a block.
 */
type Kind = "fallback" | "block" | "loose";

export interface Quotation {
  readonly kind: Kind;
  readonly field: Field;
  /** The field as HTML, if it is that. */
  readonly html: Html | undefined;
  /** Where it is in the text that a reader sees. */
  readonly shown: Range;
  /** What goes from the field's text if it is cut. */
  readonly source: readonly Range[];
}

export const shownText = ({ html, field, shown }: Quotation): string =>
  (html?.text ?? field.text).slice(shown.start, shown.end);

function inQuotationMarks(text: string): Range[] {
  return [...text.matchAll(QUOTATION_MARKS)].map(({ 0: all, index }) => ({
    start: index + 1,
    end: index + all.length - 1,
  }));
}

function plainQuotations(field: Field): Quotation[] {
  const { text } = field;
  const lines = text.split("\n");
  const starts = [0];
  for (const line of lines) starts.push(Math.min(text.length, (starts.at(-1) ?? 0) + line.length + 1));
  const found: Quotation[] = [];
  const add = (kind: Kind, range: Range) => found.push({ kind, field, html: undefined, shown: range, source: [range] });
  const addLines = (kind: Kind, first: number, after: number) =>
    add(kind, { start: starts[first] ?? 0, end: starts[after] ?? text.length });
  const fences = new Map(fencedLines(text).map(({ start, end }) => [start, end]));
  // Markdown carries a quotation on to the next blank line. Chat clients mostly do not.
  let continues = false;
  for (let at = 0; at < lines.length; ) {
    const first = at;
    const fenceEnd = fences.get(at);
    if (fenceEnd !== undefined) {
      at = Math.max(fenceEnd, at + 1);
      addLines("loose", first, at);
    } else if (QUOTE_LINE.test(lines[at] ?? "")) {
      while (QUOTE_LINE.test(lines[at] ?? "")) at++;
      continues = lines[at]?.trim() !== "";
      if (!continues) at++;
      addLines(first === 0 && /^[ *]*> (?:\* )?<@/.test(text) ? "fallback" : "block", first, at);
    } else {
      continues &&= lines[at]?.trim() !== "";
      at++;
      if (continues) addLines("loose", first, at);
    }
  }
  for (const range of inQuotationMarks(text)) add("loose", range);
  return found;
}

const HTML_KINDS: Record<string, Kind> = { "mx-reply": "fallback", blockquote: "block", q: "loose", pre: "loose" };

function htmlQuotations(field: Field): Quotation[] {
  const html = readHtml(field.text);
  // The quoted message may hold a closing tag of its own.
  const lastClosing = [...field.text.matchAll(/<\/mx-reply\s*>/gi)].at(-1);
  const fallbackEnd = lastClosing ? lastClosing.index + lastClosing[0].length : 0;
  const elements = html.elements.flatMap(({ name, start, end, shown }) => {
    const kind = HTML_KINDS[name];
    const last = kind === "fallback" ? Math.max(end, fallbackEnd) : end;
    const source = [{ start, end: field.text[last] === "\n" ? last + 1 : last }];
    return kind ? { kind, field, html, shown, source } : [];
  });
  const marked = inQuotationMarks(html.text).map(
    (shown): Quotation => ({ kind: "loose", field, html, shown, source: sourceEdits(html, { ...shown, text: "" }) }),
  );
  return [...elements, ...marked];
}

/** Every quotation in the fields, nested ones too. Recipes count on the order. */
export function quotationsIn(fields: readonly Field[]): Quotation[] {
  return fields.flatMap((field) => {
    if (field.kind === "token") return [];
    if (field.kind === "prose") return plainQuotations(field);
    return MAY_QUOTE.test(field.text) || MAY_QUOTE_LOOSELY.test(field.text) ? htmlQuotations(field) : [];
  });
}

/** Those that are inside no other. */
export function topLevel(quotations: readonly Quotation[]): Set<Quotation> {
  const byField = new Map<Field, (Range & { quotation: Quotation })[]>();
  for (const quotation of quotations) {
    const ranges = byField.get(quotation.field) ?? [];
    ranges.push({ start: quotation.source[0]?.start ?? 0, end: quotation.source.at(-1)?.end ?? 0, quotation });
    byField.set(quotation.field, ranges);
  }
  return new Set([...byField.values()].flatMap((ranges) => outermost(ranges).map(({ quotation }) => quotation)));
}

/** Whether the content may have a loose quotation. It needs no parser. */
export function mayQuoteLoosely(content: JsonObject): boolean {
  return fieldsOf(content).some(({ kind, text }) => kind !== "token" && MAY_QUOTE_LOOSELY.test(text));
}

/** Whether the content may have a block quotation or a reply's fallback. It needs no parser. */
export function hasQuote(content: JsonObject): boolean {
  return fieldsOf(content).some(({ kind, text }) => kind !== "token" && MAY_QUOTE.test(text));
}
