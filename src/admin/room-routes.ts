import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { ErasureContext } from "../erasure/context.js";
import type { Reports } from "../erasure/reports.js";

import { MatrixError } from "../matrix/errors.js";
import { isRoomId } from "../matrix/ids.js";
import { refound } from "../repair/refound/refound.js";
import { KeyedSemaphore } from "../util/semaphore.js";
import { userId } from "./erasure-routes.js";
import { ADMIN_PREFIX, parseBody } from "./server.js";

const roomId = z.string().refine(isRoomId, "not a room ID, which starts with !");
const listing = z.object({ refresh: z.enum(["true", "false"]).optional() });
const override = z.strictObject({ room_id: roomId, policy: z.enum(["refuse", "redact"]).nullable() });
const upgrade = z.strictObject({ room_id: roomId, founder: userId.optional(), room_version: z.string().optional() });

export function addRoomRoutes(server: FastifyInstance, context: ErasureContext & { reports: Reports }): void {
  const { reports, roomStore, audit, config } = context;
  const upgrades = new KeyedSemaphore(1);

  function assertEnforcing(): void {
    if (config.mode === "observe") throw new MatrixError(409, "M_BAD_STATE", "Observe mode changes nothing");
  }

  server.get(`${ADMIN_PREFIX}/rooms`, async (request) => ({
    rooms: await reports.rooms(parseBody(listing, request.query).refresh === "true"),
  }));

  server.post(`${ADMIN_PREFIX}/rooms/policy`, async (request) => {
    const { room_id: room, policy } = parseBody(override, request.body);
    assertEnforcing();
    // Audited first: an entry without its change is the lesser fault.
    await audit.append({ type: "policy", room, policy });
    await roomStore.setPolicy(room, policy);
    return { room_id: room, policy: policy ?? config.pinned_rooms, policy_overridden: policy !== null };
  });

  server.post(`${ADMIN_PREFIX}/rooms/refound`, async (request) => {
    const { room_id: room, founder, room_version: version } = parseBody(upgrade, request.body);
    assertEnforcing();
    return upgrades.run(room, () => refound(context, room, { founder, version }));
  });
}
