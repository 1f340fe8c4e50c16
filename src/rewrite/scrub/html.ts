import { countWhile, type Edit, type Range } from "../splice.js";
import { htmlParser } from "./parsers.js";

const TRACKED = new Set(["a", "blockquote", "mx-reply", "q", "pre"]);
const BREAKS_LINE = /^(?:br|p|div|li|[uo]l|h[1-6r]|t[rdh]|pre|blockquote|mx-reply|details|summary)$/;

/** Its range is that of the value in the source. */
export interface Attribute extends Range {
  readonly name: string;
  readonly value: string;
}

/** Its range takes in both tags. One that is never closed runs to the end. */
export interface Element extends Range {
  readonly name: string;
  readonly attributes: readonly Attribute[];
  readonly inner: Range;
  /** Where it is in `Html.text`. */
  readonly shown: Range;
}

/** A run of text or one entity: its range in `Html.text`, and in the source. */
interface Piece extends Range {
  readonly source: Range;
}

export interface Html {
  /** What a reader sees, with a line break for each block. */
  readonly text: string;
  readonly pieces: readonly Piece[];
  /** Links and quotations only. */
  readonly elements: readonly Element[];
  readonly attributes: readonly Attribute[];
}

type Opened = Pick<Element, "name" | "attributes" | "start"> & { innerStart: number; shownStart: number };

/** Uses the tokenizer alone: the parser searches its stack at every tag, which is quadratic on deep nesting. */
export function readHtml(source: string): Html {
  const pieces: Piece[] = [];
  const elements: Element[] = [];
  const attributes: Attribute[] = [];
  const open = new Map([...TRACKED].map((name) => [name, [] as Opened[]]));
  let text = "";
  let tag = { name: "", start: 0, firstAttribute: 0 };
  let attribute = { name: "", nameEnd: 0, value: "" };

  function show(shown: string, start: number, end: number): void {
    pieces.push({ start: text.length, end: text.length + shown.length, source: { start, end } });
    text += shown;
  }

  function close(name: string, innerEnd: number, end: number): void {
    const opened = open.get(name)?.pop();
    if (!opened) return;
    const { innerStart, shownStart, ...rest } = opened;
    const shown = { start: shownStart, end: text.length };
    elements.push({ ...rest, end, inner: { start: innerStart, end: innerEnd }, shown });
  }

  function endOpeningTag(last: number): void {
    const { name, start, firstAttribute } = tag;
    // Links do not nest.
    if (name === "a") close(name, start, start);
    if (BREAKS_LINE.test(name)) text += "\n";
    const own = attributes.slice(firstAttribute);
    open.get(name)?.push({ name, start, attributes: own, innerStart: last + 1, shownStart: text.length });
  }

  const ignore = () => {};
  const tokenizer = new (htmlParser().Tokenizer)(
    {},
    {
      ontext: (start, end) => show(source.slice(start, end), start, end),
      ontextentity: (code, end) => show(String.fromCodePoint(code), source.lastIndexOf("&", end - 1), end),
      onopentagname(start, end) {
        tag = { name: source.slice(start, end).toLowerCase(), start: start - 1, firstAttribute: attributes.length };
      },
      onattribname(start, end) {
        attribute = { name: source.slice(start, end).toLowerCase(), nameEnd: end, value: "" };
      },
      onattribdata(start, end) {
        attribute.value += source.slice(start, end);
      },
      onattribentity(code) {
        attribute.value += String.fromCodePoint(code);
      },
      onattribend(_, end) {
        const { name, nameEnd, value } = attribute;
        const [lead = "", quote = ""] = /^\s*=\s*(["']?)/.exec(source.slice(nameEnd, end)) ?? [];
        if (value !== "") attributes.push({ name, value, start: nameEnd + lead.length, end: end - quote.length });
      },
      onopentagend: endOpeningTag,
      onselfclosingtag: endOpeningTag,
      onclosetag(start, end) {
        const name = source.slice(start, end).toLowerCase();
        close(name, source.lastIndexOf("<", start), source.indexOf(">", end) + 1 || source.length);
        if (BREAKS_LINE.test(name)) text += "\n";
      },
      oncdata: ignore,
      oncomment: ignore,
      ondeclaration: ignore,
      onprocessinginstruction: ignore,
      onend: ignore,
    },
  );
  tokenizer.write(source);
  tokenizer.end();
  for (const [name, stack] of open) while (stack.length > 0) close(name, source.length, source.length);
  return { text, pieces, elements: elements.sort((a, b) => a.start - b.start), attributes };
}

/** An edit of the visible text as edits of the source. The tags within it stay, so the markup remains balanced. */
export function sourceEdits({ pieces }: Html, edit: Edit): Edit[] {
  const first = countWhile(pieces, (piece) => piece.end <= edit.start);
  const last = countWhile(pieces, (piece) => piece.start < edit.end);
  return pieces.slice(first, last).map(({ start, end, source }, index) => ({
    start: source.start + Math.max(0, edit.start - start),
    end: source.end - Math.max(0, end - edit.end),
    text: index === 0 ? edit.text : "",
  }));
}
