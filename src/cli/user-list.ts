import { parse } from "csv-parse/sync";
import { messageOf, OperatorError } from "../util/errors.js";
import { isGarbled } from "../util/operator-file.js";
import { isId } from "./user-id.js";

interface Row {
  readonly line: number;
  readonly cells: string[];
}

const DELIMITERS = [",", ";", "\t", "|"];
const LISTED_PROBLEMS = 10;

/**
 * The user IDs in a plain list or a spreadsheet's CSV. Erasing the wrong person cannot be undone, and neither should a
 * request be passed over, so any doubt stops the whole list.
 */
export function parseUserList(text: string, label: string, columnName?: string): string[] {
  const rows = rowsOf(text, label);
  const first = rows.findIndex(({ cells }) => cells.some(isId));
  if (first < 0) throw new OperatorError(`${label} holds no Matrix user ID, which looks like @alice:example.org.`);
  const marked = rows.slice(first).filter(({ cells }) => cells[0]?.startsWith("#"));
  if (marked[0] && marked.length < rows.length - first) {
    throw new OperatorError(`${label}:${marked[0].line}: is this row commented out? Delete it, or take the # away.`);
  }
  const above = rows.slice(0, first);
  const column = columnOf(rows.slice(first), above, label, columnName);

  // Rows above the first ID are titles and headers, unless they look like an attempt at one.
  const entries = [
    ...above.filter(({ cells }) => /^@|^[^\s:]+:\S+\.\w+$|^\S+@\S+$/.test(cells[column] ?? "")),
    ...rows.slice(first),
  ];
  const isRepeatedHeader = ({ cells }: Row) =>
    above.some((header) => !entries.includes(header) && header.cells.join() === cells.join());
  const bad = entries.filter((row) => !isId(row.cells[column] ?? "") && !isRepeatedHeader(row));
  if (bad.length === 0) return [...new Set(entries.map(({ cells }) => cells[column] ?? "").filter(isId))];
  const problems = bad.slice(0, LISTED_PROBLEMS).map(({ line, cells }) => {
    const cell = cells[column] ?? "";
    const advice = isGarbled(cell) ? "; save the file as UTF-8" : "";
    return `${label}:${line}: ${cell === "" ? "no user ID" : `"${cell}" is not a Matrix user ID`}${advice}.`;
  });
  if (bad.length > problems.length) problems.push(`And ${bad.length - problems.length} more.`);
  throw new OperatorError([...problems, "Nobody was erased."].join("\n"));
}

function rowsOf(text: string, label: string): Row[] {
  const lines = text.split("\n").map((line, index) => ({ line: index + 1, cells: [line.trim()] }));
  const filled = lines.filter(({ cells: [cell] }) => cell && !cell.startsWith("#"));
  // Historical IDs may hold commas and quotes, so a list of nothing but IDs is not read as CSV.
  if (filled.length > 0 && filled.every(({ cells }) => cells.every(isId))) return filled;

  const readings: Row[][] = [];
  let failure: unknown;
  for (const delimiter of DELIMITERS) {
    try {
      readings.push(readCsv(text, delimiter));
    } catch (error) {
      failure ??= error;
    }
  }
  const score = (rows: Row[]) => rows.reduce((sum, { cells }) => sum + cells.filter(isId).length, 0);
  const [best] = readings.sort((a, b) => score(b) - score(a));
  // The wrong delimiters read past a broken quote, and find nobody.
  if (!best || (failure && score(best) === 0))
    throw new OperatorError(`${label} cannot be read as CSV: ${messageOf(failure)}`);
  return best;
}

function readCsv(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  parse(text, {
    delimiter,
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
    on_record(record: string[], { lines }) {
      // Spreadsheets put an apostrophe before a cell that starts with @, lest it be taken for a formula.
      const cells = record.map((cell) => cell.trim().replace(/^'(?=@)|^"(?=@)|(?<=^"@.*)"$/g, ""));
      const isComment = cells[0]?.startsWith("#") && cells[0] !== "#" && !cells.some(isId);
      if (!isComment && cells.some(Boolean)) rows.push({ line: lines, cells });
      return null;
    },
  });
  return rows;
}

function columnOf(rows: Row[], above: Row[], label: string, name: string | undefined): number {
  if (name !== undefined) {
    const named = above.map(({ cells }) => cells.findIndex((cell) => cell.toLowerCase() === name.trim().toLowerCase()));
    const column = named.findLast((index) => index >= 0) ?? (/^[1-9]\d*$/.test(name) ? Number(name) - 1 : undefined);
    if (column === undefined) throw new OperatorError(`${label} has no column "${name}".`);
    return column;
  }
  const columns = [...new Set(rows.flatMap(({ cells }) => cells.flatMap((cell, index) => (isId(cell) ? index : []))))];
  if (columns.length === 1) return columns[0] ?? 0;
  const names = columns.map((index) => above.at(-1)?.cells[index] || index + 1).join(", ");
  throw new OperatorError(`${label} has user IDs in several columns (${names}). Choose one with --column.`);
}
