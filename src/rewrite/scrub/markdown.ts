import type { MarkdownIt, StateInline, Token } from "markdown-it";
import type { Range } from "../splice.js";
import { markdownParser } from "./parsers.js";

export interface MarkdownLink {
  readonly href: string;
  readonly title: string;
  /** The label as it is written, and as it is shown. */
  readonly written: string;
  readonly shown: string;
}

/** `[1]: https://…` would otherwise pass for a link whose label is "1". */
const DEFINITION = /\]: ?<?(?:https?|matrix):/y;

/** Tokens have no positions, so this puts the source of each possible label before the link that it may become. */
function noteLabel(state: StateInline, silent: boolean): boolean {
  if (silent || state.src[state.pos] !== "[") return false;
  const end = state.md.helpers.parseLinkLabel(state, state.pos, true);
  if (end < 0) return false;
  DEFINITION.lastIndex = end;
  state.push("label", "", 0).content = DEFINITION.test(state.src) ? "" : state.src.slice(state.pos + 1, end);
  return false;
}

let parser: MarkdownIt | undefined;

/** Without code spans: a link in one still shows the name beside the ID. */
function markdown(): MarkdownIt {
  if (parser) return parser;
  parser = markdownParser()("zero").enable(["link", "escape", "entity", "emphasis", "reference", "fence"]);
  parser.inline.ruler.before("link", "label", noteLabel);
  parser.normalizeLink = (url) => url;
  parser.validateLink = () => true;
  return parser;
}

function blocksOf(source: string, env = {}): Token[] {
  const tokens: Token[] = [];
  markdown().block.parse(source, markdown(), env, tokens);
  return tokens;
}

export function markdownLinks(source: string): MarkdownLink[] {
  if (!source.includes("](") && !source.includes("]:")) return [];
  const env = {};
  // Collects the targets of `[label][reference]`.
  if (source.includes("]:")) blocksOf(source, env);
  const links: MarkdownLink[] = [];
  let written = "";
  let link: { href: string; title: string; written: string; shown: string } | undefined;
  for (const token of markdown().parseInline(source, env)[0]?.children ?? []) {
    if (token.type === "label") written = token.content;
    else if (token.type === "link_open" && written !== "") {
      link = { href: `${token.attrGet("href") ?? ""}`, title: `${token.attrGet("title") ?? ""}`, written, shown: "" };
      links.push(link);
    } else if (token.type === "link_close") link = undefined;
    else if (link) link.shown += token.content;
  }
  return links;
}

/** The fenced code blocks, as ranges of line numbers. */
export function fencedLines(source: string): Range[] {
  if (!source.includes("```") && !source.includes("~~~")) return [];
  return blocksOf(source).flatMap(({ type, map }) => (type === "fence" && map ? { start: map[0], end: map[1] } : []));
}
