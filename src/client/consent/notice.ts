import { OperatorError } from "../../util/errors.js";
import { isGarbled, readOperatorFile } from "../../util/operator-file.js";

const LINK = /(https?:\/\/[^\s<>"]*[^\s<>".,;:!?)])/;

export const escapeHtml = (text: string) => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** The operator's notice, as HTML. */
export function loadNotice(path: string): string {
  const text = readOperatorFile(path, "privacy notice").trim();
  if (text === "") throw new OperatorError(`The privacy notice ${path} is empty.`);
  if (isGarbled(text))
    throw new OperatorError(`The privacy notice ${path} is in an unknown encoding. Save it as UTF-8.`);
  return renderNotice(text);
}

/** Plain text in which `#` starts a heading, `-` a list item and a blank line a paragraph. Markup is shown as text. */
export function renderNotice(text: string): string {
  const blocks: { tag: "h2" | "h3" | "li" | "p"; text: string }[] = [];
  let open = false;
  for (const line of text.split("\n").map((raw) => raw.trim())) {
    const [, mark, rest = ""] = /^(#+|[-*])\s+(.*)$/.exec(line) ?? [];
    const last = blocks.at(-1);
    if (mark) blocks.push({ tag: mark === "#" ? "h2" : mark.startsWith("#") ? "h3" : "li", text: rest });
    else if (line !== "" && open && last) last.text += ` ${line}`;
    else if (line !== "") blocks.push({ tag: "p", text: line });
    open = line !== "" && !mark?.startsWith("#");
  }
  const html = blocks.map(({ tag, text: content }, at) => {
    const before = tag === "li" && blocks[at - 1]?.tag !== "li" ? "<ul>" : "";
    const after = tag === "li" && blocks[at + 1]?.tag !== "li" ? "</ul>" : "";
    return `${before}<${tag}>${withLinks(content)}</${tag}>${after}`;
  });
  return html.join("\n");
}

function withLinks(text: string): string {
  const parts = text.split(LINK).map(escapeHtml);
  return parts.map((part, at) => (at % 2 === 1 ? `<a href="${part}">${part}</a>` : part)).join("");
}
