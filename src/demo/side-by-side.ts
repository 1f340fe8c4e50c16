import { stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";

export interface Column {
  readonly heading: string;
  readonly events: readonly Pdu[];
}

const WIDTH = 50;

/** Two servers' timelines of a room with no forks, a row for each message or change of membership. */
export function sideBySide(left: Column, right: Column): string[] {
  const row = (a: string, mark: string, b: string) => `  ${fit(a).padEnd(WIDTH)} ${mark} ${fit(b)}`;
  const shown = left.events.filter(({ type }) => type === "m.room.message" || type === "m.room.member");
  const rows = shown.map((event) => {
    const other = right.events.find(({ depth }) => depth === event.depth);
    const mark = other?.id === event.id && other.sender === event.sender ? "|" : "*";
    return row(describe(event), mark, other ? describe(other) : "(not served)");
  });
  return [row(left.heading, "|", right.heading), row("-".repeat(WIDTH), "+", "-".repeat(WIDTH)), ...rows];
}

function describe({ sender, type, content }: Pdu): string {
  if (type === "m.room.member") {
    const name = stringAt(content, "displayname");
    return shorten(`${sender} ${content.membership === "join" ? "joins" : "leaves"}${name ? ` as "${name}"` : ""}`);
  }
  return shorten(`${sender}: ${stringAt(content, "body") ?? "(redacted)"}`);
}

/** User IDs lose their server name, and pseudonyms most of their 52 letters. */
function shorten(text: string): string {
  return text
    .replace(/(@\w+):[\w.]+:\d+/g, "$1")
    .replace(/(@\w{8})\w{44}/g, "$1…")
    .replace(/\n+/g, " / ");
}

function fit(text: string): string {
  return text.length > WIDTH ? `${text.slice(0, WIDTH - 1)}…` : text;
}
