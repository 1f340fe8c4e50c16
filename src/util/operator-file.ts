import { readFileSync } from "node:fs";
import { codeOf, messageOf, OperatorError } from "./errors.js";

const READ_FAILURES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "permission denied; let the user that runs Lethe read it",
  EISDIR: "it is a directory",
};

/** In place of a path, `$LETHE_SOMETHING` means that this environment variable holds what the file would. */
export function isVariable(path: string): boolean {
  return /^\$LETHE_[A-Z0-9_]+$/.test(path);
}

/** Reads a file that a person may have saved from any editor. `what` names it in errors: "signing key". */
export function readOperatorFile(path: string | number, what: string): string {
  const label = `the ${what} ${typeof path === "string" ? path : "on standard input"}`;
  if (typeof path === "string" && isVariable(path)) {
    const value = process.env[path.slice(1)];
    if (value === undefined) throw new OperatorError(`Cannot read ${label}: that variable is not set.`);
    return decodeOperatorText(Buffer.from(value), label);
  }
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new OperatorError(`Cannot read ${label}: ${READ_FAILURES[codeOf(error) ?? ""] ?? messageOf(error)}.`);
  }
  return decodeOperatorText(bytes, label);
}

/** Text with no byte-order mark and with `\n` line ends. Line numbers are as in the file. */
export function decodeOperatorText(bytes: Uint8Array, label: string): string {
  const text = new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/\r+\n|\r/g, "\n")
    // Marks turn up in mid-file when files are concatenated, the others when text is copied from a web page.
    .replace(/[\ufeff\u200b]/g, "")
    .replaceAll("\u00a0", " ");
  if (text.includes("\0")) throw new OperatorError(`Cannot read ${label}: it is not text. Save it as UTF-8.`);
  return text;
}

/** Whether `value` came from bytes in a legacy code page, which are harmless in a comment but not in a value. */
export function isGarbled(value: string): boolean {
  return value.includes("\ufffd");
}

/** Reads a file that holds one secret, and never quotes it in an error. */
export function readTokenFile(path: string, what: string): string {
  const token = readOperatorFile(path, what).trim();
  if (token === "") throw new OperatorError(`The ${what} ${path} is empty.`);
  if (!/^[\x21-\x7e]+$/.test(token)) {
    throw new OperatorError(`The ${what} ${path} must hold the token alone: one line of ASCII with no spaces.`);
  }
  return token;
}

function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  // Without a mark, UTF-16 shows in the zero half of its first character, which in these files is ASCII.
  if (first !== 0 && second === 0) return "utf-16le";
  if (first === 0 && second) return "utf-16be";
  return "utf-8";
}
