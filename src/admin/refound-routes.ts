import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { type RefoundDeps, refound } from "../repair/refound/refound.js";
import { KeyedSemaphore } from "../util/semaphore.js";
import { userId } from "./erasure-routes.js";
import { roomId } from "./room-routes.js";
import { ADMIN_PREFIX, assertEnforcing, parseBody } from "./server.js";

const upgrade = z.strictObject({ room_id: roomId, founder: userId.optional(), room_version: z.string().optional() });

export function addRefoundRoutes(server: FastifyInstance, context: RefoundDeps): void {
  const upgrades = new KeyedSemaphore(1);

  server.post(`${ADMIN_PREFIX}/rooms/refound`, async (request) => {
    const { room_id: room, founder, room_version: version } = parseBody(upgrade, request.body);
    assertEnforcing(context.config);
    return upgrades.run(room, () => refound(context, room, { founder, version }));
  });
}
