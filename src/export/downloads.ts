import { createCipheriv, createDecipheriv, randomBytes, randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { MatrixError } from "../matrix/errors.js";
import type { ExportRequest, ExportRequestStore } from "../store/export-requests.js";
import type { Secrets } from "../store/secrets.js";
import { codeOf } from "../util/errors.js";
import type { Logger } from "../util/log.js";
import { Semaphore } from "../util/semaphore.js";
import type { ExportOptions } from "./exporter.js";

export type ExportState = "preparing" | "ready" | "failed";

export interface DownloadsDeps {
  readonly directory: string;
  readonly limits: { readonly min_interval: number; readonly lifetime: number };
  readonly requests: ExportRequestStore;
  readonly secrets: Secrets;
  readonly log: Logger;
  write(userId: string, options: ExportOptions): Promise<unknown>;
  onOutcome(outcome: "ready" | "failed"): void;
}

const CIPHER = "aes-256-ctr";
const IV_BYTES = 16;
const RETRY_AFTER = 60_000;
const LONGEST_QUEUE = 100;

/**
 * The exports that users ask for themselves. The request is in the store, and the file only on this replica: one that
 * is asked for a file that it lacks, after a crash too, makes its own. Files are encrypted with their request's key.
 */
export class Downloads {
  readonly #deps: DownloadsDeps;
  /** One at a time, to spare the homeserver. */
  readonly #turns = new Semaphore(1);
  readonly #builds = new Map<string, { readonly stop: AbortController; readonly ended: Promise<void> }>();
  readonly #failedAt = new Map<string, number>();

  constructor(deps: DownloadsDeps) {
    this.#deps = deps;
  }

  /** Replaces the user's last request, if that is old enough. */
  async request(hash: string): Promise<ExportRequest> {
    const { requests, secrets, limits } = this.#deps;
    const now = Date.now();
    const request = {
      user_hash: hash,
      id: randomUUID(),
      sealed_key: secrets.seal(randomBytes(32).toString("hex")),
      requested_at: now,
      expires_at: now + limits.lifetime,
    };
    if (this.#turns.load >= LONGEST_QUEUE) throw tooSoon("Too many exports are waiting", RETRY_AFTER);
    if (await requests.add(request, limits.min_interval)) return request;
    const last = (await requests.get(hash))?.requested_at ?? now;
    throw tooSoon("You asked for an export recently", Math.max(1, last + limits.min_interval - now));
  }

  async current(hash: string): Promise<ExportRequest> {
    const request = await this.#deps.requests.get(hash);
    if (request && request.expires_at > Date.now()) return request;
    throw new MatrixError(404, "M_NOT_FOUND", "You have no export, or it has expired");
  }

  /** Starts on the file if this replica does not have it. */
  async prepare(request: ExportRequest, userId: string): Promise<ExportState> {
    const { id } = request;
    if (this.#builds.has(id)) return "preparing";
    if (await stat(this.#pathOf(id)).catch(unlessMissing)) return "ready";
    if (Date.now() - (this.#failedAt.get(id) ?? 0) < RETRY_AFTER) return "failed";
    if (!this.#builds.has(id)) {
      const stop = new AbortController();
      const ended = this.#turns.run(() => this.#build(request, userId, stop.signal));
      this.#builds.set(id, { stop, ended: ended.finally(() => this.#builds.delete(id)) });
    }
    return "preparing";
  }

  async open(request: ExportRequest): Promise<{ size: number; zip: Readable }> {
    const file = await open(this.#pathOf(request.id));
    try {
      const { buffer: iv } = await file.read(Buffer.alloc(IV_BYTES), 0, IV_BYTES, 0);
      const size = (await file.stat()).size - IV_BYTES;
      const decipher = createDecipheriv(CIPHER, this.#keyOf(request), iv);
      // A failure reaches the reader, as the pipeline destroys both streams.
      pipeline(file.createReadStream({ start: IV_BYTES }), decipher).catch(() => {});
      return { size, zip: decipher };
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** Deletes the files, and stops the work, of requests that have expired or been replaced or erased. */
  async sweep(): Promise<void> {
    const { directory, requests, limits } = this.#deps;
    // Listed before the requests are read, so that a file begun in between is not taken for an orphan.
    const names = (await readdir(directory).catch(unlessMissing)) ?? [];
    const builds = [...this.#builds];
    const live = new Set<string>();
    for (const request of await requests.all()) {
      if (request.expires_at > Date.now()) live.add(request.id);
      else if (request.requested_at + limits.min_interval <= Date.now()) await requests.remove(request);
    }
    for (const [id, build] of builds) if (!live.has(id)) build.stop.abort();
    for (const id of this.#failedAt.keys()) if (!live.has(id)) this.#failedAt.delete(id);
    for (const name of names) {
      const id = /^([0-9a-f-]{36})\.(?:part|enc)$/.exec(name)?.[1];
      if (id && !live.has(id)) await rm(join(directory, name), { force: true });
    }
  }

  async close(): Promise<void> {
    const builds = [...this.#builds.values()];
    for (const { stop } of builds) stop.abort();
    await Promise.all(builds.map(({ ended }) => ended));
  }

  async #build(request: ExportRequest, userId: string, signal: AbortSignal): Promise<void> {
    const { directory, log, write, onOutcome } = this.#deps;
    const draft = join(directory, `${request.id}.part`);
    const save = (zip: Readable, stopped: AbortSignal) => {
      const iv = randomBytes(IV_BYTES);
      const file = createWriteStream(draft, { mode: 0o600, flush: true });
      file.write(iv);
      return pipeline(zip, createCipheriv(CIPHER, this.#keyOf(request), iv), file, { signal: stopped });
    };
    try {
      signal.throwIfAborted();
      await mkdir(directory, { recursive: true, mode: 0o700 });
      await write(userId, { save, scratchDir: directory, signal });
      await rename(draft, this.#pathOf(request.id));
      onOutcome("ready");
    } catch (err) {
      await rm(draft, { force: true }).catch(() => {});
      if (signal.aborted) return;
      this.#failedAt.set(request.id, Date.now());
      onOutcome("failed");
      log.warn({ err }, "A user's export failed");
    }
  }

  #pathOf(id: string): string {
    return join(this.#deps.directory, `${id}.enc`);
  }

  #keyOf(request: ExportRequest): Buffer {
    return Buffer.from(this.#deps.secrets.unseal(request.sealed_key), "hex");
  }
}

const tooSoon = (message: string, wait: number) =>
  new MatrixError(429, "M_LIMIT_EXCEEDED", message, { retry_after_ms: wait });

function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== "ENOENT") throw error;
}
