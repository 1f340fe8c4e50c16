import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { FederationClient } from "../homeserver/federation-client.js";
import type { Unpinning } from "../repair/unpin/options.js";
import type { RepairStore } from "../store/repairs.js";
import type { Tasks } from "../util/tasks.js";
import { resolveRoom } from "./room-names.js";
import { ADMIN_PREFIX, parseBody } from "./server.js";

const order = z.strictObject({
  room_id: z.string(),
  reinvite: z.boolean().default(false),
  dry_run: z.boolean().default(false),
});

export interface UnpinRouteDeps {
  readonly client: FederationClient;
  readonly unpinner: Unpinning;
  readonly repairs: RepairStore;
  readonly tasks: Tasks;
}

export function addUnpinRoutes(server: FastifyInstance, { client, unpinner, repairs, tasks }: UnpinRouteDeps): void {
  server.get(`${ADMIN_PREFIX}/rooms/unpin`, async () => ({ owing_invitations: await repairs.roomsOwingInvitations() }));

  server.post(`${ADMIN_PREFIX}/rooms/unpin`, async (request) => {
    const { room_id: room, reinvite, dry_run: dryRun } = parseBody(order, request.body);
    const roomId = await resolveRoom(client, room);
    if (dryRun) return unpinner.plan(roomId, { reinvite });
    return tasks.run("Sending events", null, (advance) => {
      let counted = 0;
      const onProgress = (accepted: number, total: number) => {
        advance(accepted - counted, total);
        counted = accepted;
      };
      return unpinner.unpin(roomId, { reinvite, onProgress });
    });
  });
}
