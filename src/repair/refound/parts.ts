import type { AuditLog } from "../../audit/log.js";
import type { Config } from "../../config/schema.js";
import type { Accounts } from "../../homeserver/accounts.js";
import { type AdminClient, HomeserverError } from "../../homeserver/admin-client.js";
import { MatrixError } from "../../matrix/errors.js";
import type { ErasedUsers } from "../../rooms/erased-users.js";
import type { Rooms } from "../../rooms/rooms.js";
import type { Upgrades } from "../../rooms/upgrades.js";
import type { Leases } from "../../store/leases.js";
import type { Tasks } from "../../util/tasks.js";
import type { RoomWriter } from "../room-writer.js";
import type { Journal } from "./journal.js";

export interface RefoundParts {
  readonly config: Pick<Config, "server_name" | "room_details">;
  readonly admin: AdminClient;
  readonly accounts: Accounts;
  readonly registry: ErasedUsers & { hashOf(userId: string): string };
  readonly rooms: Rooms;
  readonly upgrades: Upgrades;
  readonly writer: RoomWriter;
  readonly audit: AuditLog;
  readonly journal: Journal;
  readonly leases: Leases;
  readonly tasks: Tasks;
}

export const refusal = (message: string) => new MatrixError(409, "M_BAD_STATE", message);

/** The homeserver's rules forbid it, so trying again would change nothing. */
export function isRefusal(error: unknown): error is HomeserverError {
  return error instanceof HomeserverError && [400, 403, 404, 409].includes(error.status);
}
