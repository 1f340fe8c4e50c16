import type { Recorder } from "../audit/recorder.js";
import type { Limits } from "../config/sections/limits.js";
import type { NoticeInbox } from "../erasure/notices/inbox.js";
import type { Memberships } from "../erasure/rooms/memberships.js";
import type { ErasedUploads } from "../erasure/uploads.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import type { ServerKeys } from "../homeserver/server-keys.js";
import type { Upstream } from "../homeserver/upstream.js";
import type { Buffers } from "../http/buffers.js";
import type { ErasedUsers } from "../rooms/erased-users.js";
import type { Names } from "../rooms/names.js";
import type { Rooms } from "../rooms/rooms.js";
import type { RedactionStore } from "../store/redactions.js";
import type { RoomStore } from "../store/rooms.js";
import type { Logger } from "../util/log.js";
import type { Views } from "../view/views.js";

/** What the request path is built from. */
export interface ProxyDeps {
  readonly serverName: string;
  readonly mode: "enforce" | "observe";
  readonly upstream: Upstream;
  readonly client: FederationClient;
  readonly keys: ServerKeys;
  readonly rooms: Rooms;
  readonly erased: ErasedUsers;
  readonly recorder: Recorder;
  readonly log: Logger;
  readonly limits: Limits;
  readonly views: Views;
  readonly names: Names;
  readonly roomStore: RoomStore;
  readonly redactions: RedactionStore;
  /** The memory that the homeserver's answers may take. */
  readonly answerBuffers: Buffers;
  readonly memberships: Pick<Memberships, "clearWayFor">;
  /** Undefined without an admin token. */
  readonly uploads: ErasedUploads | undefined;
  /** Undefined unless `notices.accept` is on. */
  readonly inbox: NoticeInbox | undefined;
}

/** Whether nobody has ever been erased, so that no room needs reading. Throws while that cannot be known. */
export function nobodyErased({ deps }: { readonly deps: Pick<ProxyDeps, "erased"> }): boolean {
  deps.erased.assertCurrent();
  return deps.erased.size === 0;
}
