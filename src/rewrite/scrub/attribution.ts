// Whether a quotation says whose words it holds.
import { type IsHidden, mentionsIn } from "../mentions.js";
import { splice } from "../splice.js";
import type { Field } from "./fields.js";
import { pillsIn } from "./links.js";
import type { Quotation } from "./quotations.js";

/** Stands for each character of a hidden user's ID or pill, so that positions hold. */
const USER = "\0";
const REACH = 400;
const MARKS = String.raw`[^\p{L}\p{N}\0]`;
const OPENS = new RegExp(`^${MARKS}*(?:(?:(?:in )?reply(?:ing)? to|(?:forwarded )?from|quoting)${MARKS}*)?\\0`, "iu");
const SPEAKS = new RegExp(`\\0${MARKS}{0,4}(?::|\\b(?:wrote|writes|said|says)\\b)`, "u");
const INTRODUCES = new RegExp(`\\0${MARKS}{1,4}(?:wrote|writes|said|says)\\b[^\\0]{0,40}$`, "u");
const SIGNS = /^[\s>]*(?:[—–―]|--)[^\0]*\0/;
const PLAIN_FALLBACK = /> (?:\* )?<\0/;

/** Answers for many quotations while reading each field once. */
export class Attributions {
  private readonly marked = new Map<Field, string | undefined>();

  constructor(private readonly isHidden: IsHidden) {}

  /** A quotation that only mentions a hidden user is not theirs. */
  toHiddenUser(quotation: Quotation): boolean {
    const text = quotation.kind === "loose" ? undefined : this.markedText(quotation);
    if (text === undefined) return false;
    const { kind, html, shown } = quotation;
    const [first = ""] = text
      .slice(shown.start, Math.min(shown.end, shown.start + REACH))
      .trimStart()
      .split("\n");
    // A plain fallback can be inside another. Nested HTML is asked about by itself.
    if (!html && PLAIN_FALLBACK.test(text.slice(shown.start, shown.end))) return true;
    if (kind === "fallback") return html !== undefined && first.includes(USER);
    const lineBefore = (at: number, from: number) =>
      text
        .slice(Math.max(from, at - REACH), at)
        .trimEnd()
        .split("\n")
        .at(-1) ?? "";
    if (OPENS.test(first) || SPEAKS.test(first)) return true;
    return INTRODUCES.test(lineBefore(shown.start, 0)) || SIGNS.test(lineBefore(shown.end, shown.start));
  }

  private markedText({ field, html }: Quotation): string | undefined {
    if (!this.marked.has(field)) {
      const text = (html?.text ?? field.text).replaceAll(USER, " ");
      const pills = html ? pillsIn(html, this.isHidden).map(({ shown }) => shown) : [];
      const edits = [...pills, ...mentionsIn(text, this.isHidden)].map(({ start, end }) => ({
        start,
        end,
        text: USER.repeat(end - start),
      }));
      this.marked.set(field, edits.length > 0 ? splice(text, edits) : undefined);
    }
    return this.marked.get(field);
  }
}
