import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { ErasureContext } from "../erasure/context.js";
import { isRoomId } from "../matrix/ids.js";
import { probeUser } from "../probe/prober.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { userId as userIdSchema } from "./erasure-routes.js";
import { ADMIN_PREFIX, parseBody } from "./server.js";

const orderSchema = z.strictObject({
  user_id: userIdSchema,
  rooms: z.array(z.string().refine(isRoomId, "must be a room ID, which starts with !")).default([]),
  max_events: z.int().min(1).default(10_000),
});

export function addProbeRoutes(server: FastifyInstance, context: ErasureContext & { proxy: ProxyDeps }): void {
  server.post(`${ADMIN_PREFIX}/probe`, (request, reply) => {
    const { user_id: userId, rooms: extraRooms, max_events: maxEvents } = parseBody(orderSchema, request.body);
    const left = new AbortController();
    reply.raw.once("close", () => left.abort());
    const order = { hash: context.registry.hashOf(userId), userId, extraRooms, maxEvents, signal: left.signal };
    return probeUser(context, context.proxy, order);
  });
}
