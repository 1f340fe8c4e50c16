import { LRUCache } from "lru-cache";
import { z } from "zod";
import { type AdminClient, encoded, HomeserverError, unlessNotFound } from "../homeserver/admin-client.js";
import { MatrixError } from "../matrix/errors.js";
import { UploadStore } from "../store/uploads.js";
import { upTo } from "../util/lru.js";
import type { ErasureContext } from "./context.js";

const UPLOADS_PER_PAGE = 500;
/** Pages overlap, so that an upload deleted meanwhile does not shift another out of sight. */
const PAGE_OVERLAP = 20;
const NO_UPLOADER = "";

const listing = z.object({
  media: z.array(z.object({ media_id: z.string() })).default([]),
  next_token: z.unknown().optional(),
});
const mediaInfo = z.object({ media_info: z.object({ user_id: z.string().nullish() }) });

/**
 * Tells erased users' uploads from the rest. The homeserver is asked who uploaded a file, which holds from the cut-off
 * and for later uploads too. The list made at the cut-off serves where it is too old to say.
 */
export class ErasedUploads {
  readonly #context: ErasureContext;
  readonly #store: UploadStore;
  /** User hashes by media hash. An uploader never changes. */
  readonly #uploaders = new LRUCache<string, string>(upTo(50_000));

  constructor(context: ErasureContext) {
    this.#context = context;
    this.#store = new UploadStore(context.store.db);
  }

  /** Throws if that cannot be known. */
  async has(mediaId: string): Promise<boolean> {
    const { registry } = this.#context;
    const key = this.#hashOf(mediaId);
    const uploader = this.#uploaders.get(key) ?? (await this.#store.uploaderOf(key)) ?? (await this.#ask(mediaId));
    if (uploader === undefined) return false;
    this.#uploaders.set(key, uploader);
    return registry.findByHash(uploader)?.lifted === false;
  }

  /** Lists a user's uploads as they are at the cut-off, and says how many there are. */
  async record(admin: AdminClient, userId: string, hash: string, signal: AbortSignal): Promise<number> {
    const seen = new Set<string>();
    for (let from = 0; ; ) {
      const path = encoded`/_synapse/admin/v1/users/${userId}/media?from=${from}&limit=${UPLOADS_PER_PAGE}`;
      const page = await unlessNotFound(admin.call({ action: "list uploads", path, answer: listing, signal }));
      const hashes = page?.media.map(({ media_id }) => this.#hashOf(media_id)) ?? [];
      await this.#store.add(hash, hashes);
      const before = seen.size;
      for (const each of hashes) seen.add(each);
      if (page?.next_token == null || seen.size === before) return seen.size;
      from += hashes.length > 2 * PAGE_OVERLAP ? hashes.length - PAGE_OVERLAP : hashes.length;
    }
  }

  #hashOf(mediaId: string): string {
    return this.#context.registry.hashOf(`media ${mediaId}`);
  }

  async #ask(mediaId: string): Promise<string | undefined> {
    const { adminClient, config, registry, log } = this.#context;
    const path = encoded`/_synapse/admin/v1/media/${config.server_name}/${mediaId}`;
    try {
      const found = await adminClient?.call({ action: "say who uploaded a file", path, answer: mediaInfo });
      const userId = found?.media_info.user_id;
      return found && (userId ? registry.hashOf(userId) : NO_UPLOADER);
    } catch (err) {
      if (err instanceof HomeserverError && ["M_NOT_FOUND", "M_UNRECOGNIZED"].includes(err.errcode)) return undefined;
      log.warn({ err }, "A file is not served, since its uploader cannot be checked");
      throw new MatrixError(502, "M_UNKNOWN", "This file could not be checked. Try again later");
    }
  }
}
