import { randomUUID } from "node:crypto";
import { createWriteStream, existsSync, lstatSync } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { type Checkpoint, checkpointSchema } from "../audit/checkpoint.js";
import { receiptSchema } from "../audit/receipt.js";
import { readAs } from "../audit/statements.js";
import { codeOf, messageOf, OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";

const PUBLIC_KEY = /^[A-Za-z0-9+/_-]{43}=?$/;

/** `--key` is the key itself, or a file with what `lethe audit key` printed. */
export function readPublicKey(keyOrPath: string): string {
  const text = existsSync(keyOrPath) ? readOperatorFile(keyOrPath, "public key") : keyOrPath;
  const key = (/"public_key":\s*"([^"]*)"/.exec(text)?.[1] ?? text).trim();
  if (PUBLIC_KEY.test(key)) return key;
  throw new OperatorError('--key must be a public key as "lethe audit key" prints it, or a file that holds one.');
}

/** A file with one checkpoint, with one on each line, or with a receipt, which holds one. */
export function readCheckpoints(path: string): Checkpoint[] {
  const text = readOperatorFile(path, "checkpoint").trim();
  const whole = readAs(checkpointSchema, text) ?? readAs(receiptSchema, text)?.audit_log.checkpoint;
  if (whole) return [whole];
  return text.split(/\s*\n\s*/).map((line) => {
    const checkpoint = readAs(checkpointSchema, line);
    if (checkpoint) return checkpoint;
    throw new OperatorError(`${path} must hold checkpoints as "lethe audit checkpoint" prints them, or a receipt.`);
  });
}

/** An export may be larger than memory, so it is streamed, unless a Windows shell has saved it as UTF-16. */
export async function* readLines(path: string): AsyncGenerator<string> {
  const file = await open(path).catch(() => undefined);
  try {
    const stats = await file?.stat();
    const start = file && stats?.isFile() ? (await file.read(Buffer.alloc(4), 0, 4, 0)).buffer : undefined;
    if (file && start && !start.includes(0)) yield* file.readLines({ autoClose: false });
    else yield* readOperatorFile(path, "export").split("\n");
  } finally {
    await file?.close();
  }
}

/** To standard output without a `path`. A file appears whole or not at all, so a failure spares the one before. */
export async function writeOut(path: string | undefined, text: AsyncIterable<string> | Iterable<string>) {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    if (path === undefined) return await pipeline(text, process.stdout, { end: false });
    // A link, a pipe or a device is written to, and not replaced.
    const special = lstatSync(path, { throwIfNoEntry: false })?.isFile() === false;
    if (special) return await pipeline(text, createWriteStream(path, { mode: 0o600 }));
    await pipeline(text, createWriteStream(draft, { mode: 0o600, flush: true }));
    await rename(draft, path);
  } catch (error) {
    if (codeOf(error) === "EPIPE") return;
    await rm(draft, { force: true }).catch(() => {});
    const reason = messageOf(error).replace(/, (?:open|rename) '.*/, "");
    throw new OperatorError(`Cannot write ${path ?? "to standard output"}: ${reason}.`);
  }
}
