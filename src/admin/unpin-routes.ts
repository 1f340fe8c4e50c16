import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { ErasureContext } from "../erasure/context.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import { MatrixError } from "../matrix/errors.js";
import type { Unpinning } from "../repair/unpin/options.js";
import { roomUnreadable } from "../rooms/reader.js";
import type { RepairStore } from "../store/repairs.js";
import { messageOf } from "../util/errors.js";
import { resolveRoom, withNames } from "./room-names.js";
import { ADMIN_PREFIX, parseBody } from "./server.js";

const order = z.strictObject({
  room_id: z.string(),
  reinvite: z.boolean().default(false),
  dry_run: z.boolean().default(false),
});

export interface UnpinRouteDeps extends Pick<ErasureContext, "adminClient" | "rooms" | "tasks"> {
  readonly client: FederationClient;
  readonly unpinner: Unpinning;
  readonly repairs: RepairStore;
}

/** The usual words are meant for other servers, which must not learn whether a room exists. */
function explainUnreadable(error: unknown): never {
  if (messageOf(error) !== roomUnreadable().message) throw error;
  throw new MatrixError(
    502,
    "M_UNKNOWN",
    "Lethe cannot read this room. It does not exist, no local user is in it, or the homeserver is busy",
  );
}

export function addUnpinRoutes(server: FastifyInstance, deps: UnpinRouteDeps): void {
  const { client, unpinner, repairs, tasks } = deps;

  const unpin = (roomId: string, reinvite: boolean) =>
    tasks.run("Sending events", null, (advance) => {
      let counted = 0;
      const onProgress = (accepted: number, total: number) => {
        advance(accepted - counted, total);
        counted = accepted;
      };
      return unpinner.unpin(roomId, { reinvite, onProgress });
    });

  server.get(`${ADMIN_PREFIX}/rooms/unpin`, async () => ({ owing_invitations: await repairs.roomsOwingInvitations() }));

  server.post(`${ADMIN_PREFIX}/rooms/unpin`, async (request) => {
    const { room_id: room, reinvite, dry_run: dryRun } = parseBody(order, request.body);
    const roomId = await resolveRoom(client, room);
    const work = dryRun ? unpinner.plan(roomId, { reinvite }) : unpin(roomId, reinvite);
    const [report] = await withNames(deps, [await work.catch(explainUnreadable)]);
    return report;
  });
}
