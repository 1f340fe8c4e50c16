import type { Recorder } from "../audit/recorder.js";
import type { Limits } from "../config/sections/limits.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import type { ServerKeys } from "../homeserver/server-keys.js";
import type { Upstream } from "../homeserver/upstream.js";
import type { ErasedUsers } from "../rooms/erased-users.js";
import type { Rooms } from "../rooms/rooms.js";
import type { Logger } from "../util/log.js";
import type { FederationHooks } from "./hooks.js";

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
  readonly hooks?: FederationHooks;
}
