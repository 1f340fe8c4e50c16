import type { AuditLog } from "../audit/log.js";
import type { Metrics } from "../audit/metrics.js";
import type { Config } from "../config/schema.js";
import type { Accounts } from "../homeserver/accounts.js";
import type { AdminClient } from "../homeserver/admin-client.js";
import type { Rooms } from "../rooms/rooms.js";
import type { ErasureStore } from "../store/erasures.js";
import type { RoomStore } from "../store/rooms.js";
import type { Store } from "../store/store.js";
import type { Logger } from "../util/log.js";
import type { Tasks } from "../util/tasks.js";
import type { Registry } from "./registry.js";

/** What the parts of an erasure's life share. */
export interface ErasureContext {
  readonly config: Config;
  readonly log: Logger;
  readonly store: Store;
  readonly erasures: ErasureStore;
  readonly registry: Registry;
  readonly rooms: Rooms;
  readonly roomStore: RoomStore;
  readonly audit: AuditLog;
  readonly metrics: Metrics;
  readonly tasks: Tasks;
  /** Undefined without `homeserver.admin_token_path`. */
  readonly adminClient: AdminClient | undefined;
  /** Undefined whenever `adminClient` is. */
  readonly accounts: Accounts | undefined;
}
