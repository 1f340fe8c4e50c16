import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { PIN_POLICIES } from "../config/sections/general.js";
import type { ErasureContext } from "../erasure/context.js";
import type { Reports } from "../erasure/reports.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import { isRoomId } from "../matrix/ids.js";
import { resolveRoom, withNames } from "./room-names.js";
import { ADMIN_PREFIX, assertEnforcing, parseBody } from "./server.js";

/** An alias will do wherever a room ID does. */
export const roomId = z
  .string()
  .refine((text) => isRoomId(text) || text.startsWith("#"), "not a room ID, which starts with !, or an alias");
const listing = z.object({ refresh: z.enum(["true", "false"]).optional(), room: roomId.optional() });
const override = z.strictObject({ room_id: roomId, policy: z.enum(PIN_POLICIES).nullable() });

export interface RoomRouteDeps extends ErasureContext {
  readonly client: FederationClient;
  readonly reports: Reports;
}

export function addRoomRoutes(server: FastifyInstance, context: RoomRouteDeps): void {
  const { reports, roomStore, audit, config, client } = context;

  server.get(`${ADMIN_PREFIX}/rooms`, async (request) => {
    const { refresh, room } = parseBody(listing, request.query);
    const only = room && (await resolveRoom(client, room));
    return { rooms: await withNames(context, await reports.rooms(refresh === "true", only)) };
  });

  server.post(`${ADMIN_PREFIX}/rooms/policy`, async (request) => {
    const { room_id: idOrAlias, policy } = parseBody(override, request.body);
    assertEnforcing(config);
    const room = await resolveRoom(client, idOrAlias);
    // Audited first: an entry without its change is the lesser fault.
    await audit.append({ type: "policy", room, policy });
    await roomStore.setPolicy(room, policy);
    return { room_id: room, policy: policy ?? config.pinned_rooms, policy_overridden: policy !== null };
  });
}
