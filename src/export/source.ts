import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { encoded, HomeserverError, isUnrecognized } from "../homeserver/admin-client.js";
import type { AdminToken } from "../homeserver/admin-token.js";
import type { Upstream } from "../homeserver/upstream.js";
import {
  arrayAt,
  isObject,
  type Json,
  type JsonObject,
  objectAt,
  parseJson,
  stringAt,
  valueAt,
} from "../matrix/json.js";

const ADMIN = "/_synapse/admin";
const PAGE = 1000;
const ATTEMPTS = 5;
const LONGEST_WAIT = 30_000;
/** Before every depth. With no token Synapse starts at stream position 0, and passes over backfilled events. */
const START_OF_ROOM = "t0-0";

const upload = z.object({
  media_id: z.string(),
  media_type: z.string().nullish(),
  media_length: z.number().nullish(),
  upload_name: z.string().nullish(),
  created_ts: z.number().nullish(),
  url_cache: z.unknown().optional(),
  quarantined_by: z.unknown().optional(),
});
const roomList = z.array(z.object({ room_id: z.string(), joined_local_members: z.number() }));

export type Upload = z.output<typeof upload>;

/**
 * Reads a user's data through Synapse's admin API, which still gives an erased user's events whole. Unlike
 * `AdminClient`, it keeps large numbers exact, streams files and rides out a restart of the homeserver.
 */
export class ExportSource {
  constructor(
    private readonly upstream: Upstream,
    private readonly adminToken: AdminToken,
    private readonly signal: AbortSignal,
  ) {}

  account(userId: string): Promise<JsonObject> {
    return this.#get("look up the account", ADMIN + encoded`/v2/users/${userId}`);
  }

  /** With the custom fields that the admin API leaves out. */
  profile(userId: string): Promise<JsonObject> {
    return this.#get("give the profile", encoded`/_matrix/client/v3/profile/${userId}`);
  }

  async devices(userId: string): Promise<Json[]> {
    const action = "list the devices";
    return understood(
      action,
      arrayAt(await this.#get(action, ADMIN + encoded`/v2/users/${userId}/devices`), "devices"),
    );
  }

  /**
   * Every room that may hold an event of the user's. Synapse lists no membership in a room that the whole server has
   * left, so all of those are candidates; before 1.145 it lists none that was left at all, so every room is.
   */
  async candidateRooms(userId: string): Promise<{ member: string[]; unlisted: string[] }> {
    const path = ADMIN + encoded`/v1/users/${userId}/memberships`;
    const answer = await this.#get("list the user's rooms", path).catch((error: unknown) => {
      if (isUnrecognized(error)) return undefined;
      throw error;
    });
    const unlisted: string[] = [];
    const action = "list its rooms";
    for await (const page of this.#pages(action, `${ADMIN}/v1/rooms?order_by=creator`, "rooms", "next_batch")) {
      for (const room of understood(action, roomList.safeParse(page).data)) {
        if (!answer || room.joined_local_members === 0) unlisted.push(room.room_id);
      }
    }
    return { member: Object.keys(objectAt(answer, "memberships") ?? {}), unlisted };
  }

  /** A page at a time, oldest first. */
  async *eventsOf(userId: string, roomId: string): AsyncGenerator<JsonObject[]> {
    const filter = JSON.stringify({ senders: [userId] });
    const path = ADMIN + encoded`/v1/rooms/${roomId}/messages?dir=f&filter=${filter}`;
    for await (const page of this.#pages("read the room", path, "chunk", "end", START_OF_ROOM)) {
      // A homeserver that ignored the filter must not hand over other people's messages.
      yield page.filter(isObject).filter((event) => stringAt(event, "sender") === userId);
    }
  }

  async uploadsOf(userId: string): Promise<Upload[]> {
    const action = "list the uploads";
    const path = ADMIN + encoded`/v1/users/${userId}/media?order_by=created_ts&dir=f`;
    const uploads: Upload[] = [];
    for await (const page of this.#pages(action, path, "media", "next_token")) {
      uploads.push(...understood(action, z.array(upload).safeParse(page).data));
    }
    // Synapse lists under a user the pages that it fetched for their link previews.
    return uploads.filter(({ url_cache }) => !url_cache);
  }

  download(serverName: string, mediaId: string): Promise<Readable> {
    return this.#open("give the file", encoded`/_matrix/client/v1/media/download/${serverName}/${mediaId}`);
  }

  async *#pages(action: string, path: string, list: string, next: string, first = "0"): AsyncGenerator<Json[]> {
    for (let from = first; ; ) {
      const page = await this.#get(action, path + encoded`&limit=${PAGE}&from=${from}`);
      yield understood(action, arrayAt(page, list));
      const token = valueAt(page, next);
      if ((typeof token !== "string" && typeof token !== "number") || String(token) === from) return;
      from = String(token);
    }
  }

  async #get(action: string, path: string): Promise<JsonObject> {
    const json = await jsonOf(await this.#open(action, path));
    return understood(action, isObject(json) ? json : undefined);
  }

  async #open(action: string, path: string): Promise<Readable> {
    const { signal } = this;
    for (let attempt = 1; ; attempt++) {
      const token = this.adminToken.value;
      const answer = await this.upstream
        .stream({ method: "GET", path, headers: ["authorization", `Bearer ${token}`] }, signal)
        .catch(() => undefined);
      if (answer?.statusCode === 200) return answer.body;
      const failure = answer && (await jsonOf(answer.body));
      signal.throwIfAborted();
      const status = answer?.statusCode ?? 0;
      if (status === 401 && this.adminToken.refused(token, status)) continue;
      if (attempt >= ATTEMPTS || ![0, 429, 502, 503, 504].includes(status)) {
        const errcode = stringAt(failure, "errcode")?.match(/^[A-Z_.0-9]{1,64}$/)?.[0] ?? "M_UNKNOWN";
        throw new HomeserverError(status, answer ? errcode : "no answer", action);
      }
      const wait = Number(valueAt(failure, "retry_after_ms")) || 250 * 2 ** attempt;
      await sleep(Math.min(wait, LONGEST_WAIT), undefined, { signal });
    }
  }
}

async function jsonOf(body: Readable): Promise<Json | undefined> {
  try {
    return parseJson(Buffer.concat(await body.toArray()));
  } catch {
    return undefined;
  }
}

function understood<T>(action: string, value: T | undefined): T {
  if (value === undefined) throw new HomeserverError(0, "its answer was not understood", action);
  return value;
}
