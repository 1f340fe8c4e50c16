import type { Readable } from "node:stream";
import type { Registry } from "../erasure/registry.js";
import type { Accounts } from "../homeserver/accounts.js";
import type { AdminToken } from "../homeserver/admin-token.js";
import type { Upstream } from "../homeserver/upstream.js";
import type { ConsentStore } from "../store/consents.js";
import type { ErasureStore } from "../store/erasures.js";
import { addAccount } from "./account.js";
import { Archive } from "./archive.js";
import { addEvents } from "./events.js";
import type { ExportJob, Progress } from "./job.js";
import { type Manifest, newManifest } from "./manifest.js";
import { ExportSource } from "./source.js";
import { addUploads, listUploads } from "./uploads.js";

export interface ExporterDeps {
  readonly upstream: Upstream;
  readonly adminToken: AdminToken;
  readonly accounts: Accounts;
  readonly registry: Registry;
  readonly erasures: ErasureStore;
  readonly consents: ConsentStore;
}

export interface ExportOptions {
  /** Takes the ZIP file's bytes, and resolves once they are all stored. */
  save(zip: Readable, signal: AbortSignal): Promise<void>;
  /** Needs room for the uncompressed CSV. */
  readonly scratchDir: string;
  readonly signal: AbortSignal;
  onProgress?(progress: Progress): void;
}

/** Writes all of a local user's data as a ZIP file. Memory does not grow with the number of events. */
export async function exportUser(deps: ExporterDeps, userId: string, options: ExportOptions): Promise<Manifest> {
  const failed = new AbortController();
  const signal = AbortSignal.any([options.signal, failed.signal]);
  const archive = new Archive(signal);
  const manifest = newManifest(userId);
  const source = new ExportSource(deps.upstream, deps.adminToken, signal);
  const halves = [fill(deps, { userId, source, archive, manifest }, options), options.save(archive.output, signal)];
  // The first failure stops the other half, and is the one to report.
  await Promise.all(halves.map((half) => half.catch((error) => failed.abort(error))));
  failed.signal.throwIfAborted();
  return manifest;
}

async function fill(
  { registry, erasures, consents, accounts }: ExporterDeps,
  parts: Omit<ExportJob, "advance" | "knownRooms">,
  { scratchDir, onProgress }: ExportOptions,
): Promise<void> {
  const { userId, source, archive, manifest } = parts;
  const hash = registry.hashOf(userId);
  const account = await source.account(userId);
  const { member, unlisted } = await source.candidateRooms(userId);
  const recorded = await erasures.rooms(hash);
  const knownRooms = new Set([...member, ...recorded.filter(({ purged }) => !purged).map((room) => room.room_id)]);
  const rooms = new Set([...knownRooms, ...unlisted]);
  const uploads = await listUploads(parts);

  let done = 0;
  const advance = (by: number) => {
    done += by;
    onProgress?.({ done, total: rooms.size + uploads.length, events: manifest.counts.events });
  };
  const job = { ...parts, knownRooms, advance };
  advance(0);
  await addAccount(job, account, await consents.history(hash), accounts);
  await addEvents(job, rooms, scratchDir);
  await addUploads(job, uploads);

  // Read last, as the grace period may have ended meanwhile.
  const state = (await erasures.get(hash))?.state;
  if (state === "running" || state === "manual" || state === "complete") {
    manifest.not_included.push({
      what: "Uploads, purged rooms and the consent record, as far as the erasure has deleted them",
      why: "The erasure's grace period is over.",
    });
  }
  await archive.addJson("manifest.json", manifest);
  archive.end();
}
