import type { JsonOption } from "./options.js";
import { progress } from "./progress.js";

/** IDs come from other servers and may hold escape sequences, which a terminal would obey. */
export function printable(line: string): string {
  return line.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Prints `data` under `--json`, and otherwise the lines that `render` makes of it. */
export function print<T>(options: JsonOption, data: T, render: (data: T) => string[]): void {
  const text = options.json ? JSON.stringify(data, null, 2) : render(data).map(printable).join("\n");
  progress.clear();
  process.stdout.write(`${text}\n`);
}

/** For remarks that are not the command's result, and so must stay out of a pipe. */
export function remark(...lines: string[]): void {
  progress.clear();
  process.stderr.write(`${lines.map(printable).join("\n")}\n`);
}

export function table(rows: readonly (readonly string[])[], indent = ""): string[] {
  const widths: number[] = [];
  for (const row of rows) for (const [at, cell] of row.entries()) widths[at] = Math.max(widths[at] ?? 0, cell.length);
  return rows.map((row) => (indent + row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ")).trimEnd());
}
