import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { PIN_POLICIES } from "../config/sections/general.js";
import type { ErasureContext } from "../erasure/context.js";
import type { Reports } from "../erasure/reports.js";

import { isRoomId } from "../matrix/ids.js";
import { ADMIN_PREFIX, assertEnforcing, parseBody } from "./server.js";

export const roomId = z.string().refine(isRoomId, "not a room ID, which starts with !");
const listing = z.object({ refresh: z.enum(["true", "false"]).optional() });
const override = z.strictObject({ room_id: roomId, policy: z.enum(PIN_POLICIES).nullable() });

export function addRoomRoutes(server: FastifyInstance, context: ErasureContext & { reports: Reports }): void {
  const { reports, roomStore, audit, config } = context;

  server.get(`${ADMIN_PREFIX}/rooms`, async (request) => ({
    rooms: await reports.rooms(parseBody(listing, request.query).refresh === "true"),
  }));

  server.post(`${ADMIN_PREFIX}/rooms/policy`, async (request) => {
    const { room_id: room, policy } = parseBody(override, request.body);
    assertEnforcing(config);
    // Audited first: an entry without its change is the lesser fault.
    await audit.append({ type: "policy", room, policy });
    await roomStore.setPolicy(room, policy);
    return { room_id: room, policy: policy ?? config.pinned_rooms, policy_overridden: policy !== null };
  });
}
