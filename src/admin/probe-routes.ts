import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { ErasureContext } from "../erasure/context.js";
import { probeUser } from "../probe/prober.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { userId as userIdSchema } from "./erasure-routes.js";
import { resolveRoom } from "./room-names.js";
import { ADMIN_PREFIX, parseBody } from "./server.js";

const orderSchema = z.strictObject({
  user_id: userIdSchema,
  rooms: z.array(z.string().regex(/^[!#]./, "must be a room ID, which starts with !, or an alias")).default([]),
  all_rooms: z.boolean().default(false),
  max_events: z.int().min(1).default(10_000),
});

export function addProbeRoutes(server: FastifyInstance, context: ErasureContext & { proxy: ProxyDeps }): void {
  server.post(`${ADMIN_PREFIX}/probe`, async (request, reply) => {
    const { user_id: userId, rooms, all_rooms: allRooms, max_events: maxEvents } = parseBody(orderSchema, request.body);
    const left = new AbortController();
    reply.raw.once("close", () => left.abort());
    const extraRooms: string[] = [];
    for (const room of rooms) extraRooms.push(await resolveRoom(context.proxy.client, room));
    const hash = context.registry.hashOf(userId);
    return probeUser(context, context.proxy, { hash, userId, extraRooms, allRooms, maxEvents, signal: left.signal });
  });
}
