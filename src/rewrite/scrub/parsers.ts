// Most processes never scrub any markup, so each parser is loaded when it is first needed.
import { createRequire } from "node:module";
import type * as Html from "htmlparser2";
import type MarkdownIt from "markdown-it";

const load = createRequire(import.meta.url);

export const htmlParser = (): typeof Html => load("htmlparser2");
export const markdownParser = (): typeof MarkdownIt => load("markdown-it");
