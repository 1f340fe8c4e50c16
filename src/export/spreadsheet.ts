import { type Options, stringify } from "csv-stringify/sync";
import { objectAt, stringAt } from "../matrix/json.js";
import type { OwnEvent } from "./own-event.js";

/** Quoted throughout, as a spreadsheet may be set to split on semicolons and tabs as well. */
const FORMAT: Options = { record_delimiter: "windows", quoted: true, escape_formulas: true };

/** Without the byte-order mark, Excel reads UTF-8 as the machine's code page. */
export const CSV_HEADER = stringify([["room", "time", "event_id", "type", "text"]], {
  record_delimiter: "windows",
  bom: true,
});
export const SPREADSHEET_ROWS = 1_048_576;

/** Excel holds 32,767 characters in a cell, and spills the rest into new rows. */
const LONGEST_CELL = 32_000;
const UNPRINTABLE = /[^\P{Cc}\t\n\r]/gu;
const FORMULA_AFTER_SPACE = /^[^\S\t\r]\s*[=+\-@]/;
/** `007`, `1/2` or a card number would be shown as another number, or as a date. A short whole number survives. */
const NUMBER_LIKE = /^(?!(?:0|[1-9]\d{0,10})$)(?=\D*\d)[\d\s.,:/%eE()$€£][\d\s.,:/%eE()$€£+-]*$/;
const MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?";
/** English words that would be read as a truth value, an error, or, beside digits, a date or a time. */
const VALUE_IN_WORDS = new RegExp(
  String.raw`^\s*(?:true|false|#n/a|#(?:div/0|null|num|ref|value)!|#name\?)\s*$` +
    String.raw`|^(?=\D*\d)[\d\s.,:/-]*(?:${MONTH}[\d\s.,:/-]*(?:[ap]m\s*)?|[ap]m\s*)$`,
  "i",
);
const NOT_READ_AS_TEXT = [FORMULA_AFTER_SPACE, NUMBER_LIKE, VALUE_IN_WORDS];

export function csvRows(events: readonly OwnEvent[]): string {
  const rows = events.map((event) => {
    const field = (key: string) => stringAt(event, key) ?? "";
    return [field("room_id"), isoTime(event.origin_server_ts) ?? "", field("event_id"), field("type"), textOf(event)];
  });
  return stringify(
    rows.map((row) => row.map(asText)),
    FORMAT,
  );
}

export function isoTime(milliseconds: unknown): string | null {
  const date = new Date(typeof milliseconds === "number" ? milliseconds : Number.NaN);
  return Number.isNaN(date.getTime()) ? null : date.toISOString();
}

function textOf({ content, export_notes: notes }: OwnEvent): string {
  if (notes?.includes("redacted")) return "[redacted]";
  if (notes?.includes("encrypted")) return "[encrypted: the ciphertext is in events.jsonl]";
  const reaction = stringAt(objectAt(content, "m.relates_to"), "key");
  const others = ["name", "topic", "reason", "membership"].map((key) => stringAt(content, key));
  return stringAt(content, "body") ?? reaction ?? others.find((text) => text !== undefined) ?? "";
}

function asText(value: string): string {
  const shown = value.length > LONGEST_CELL ? `${value.slice(0, LONGEST_CELL)} [cut: see events.jsonl]` : value;
  const text = shown.replace(UNPRINTABLE, "\ufffd");
  return NOT_READ_AS_TEXT.some((pattern) => pattern.test(text)) ? `'${text}` : text;
}
