import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Config } from "../config/schema.js";
import type { Reports } from "../erasure/reports.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import { refusal } from "../repair/refound/parts.js";
import type { Refounder } from "../repair/refound/refounder.js";
import { roomMeantBy, selectRooms } from "../repair/refound/selection.js";
import type { Unpinning } from "../repair/unpin/options.js";
import { userId } from "./erasure-routes.js";
import { resolveRoom } from "./room-names.js";
import { ADMIN_PREFIX, assertEnforcing, parseBody } from "./server.js";

const order = z.strictObject({
  room_id: z.string(),
  founder: userId.optional(),
  room_version: z.string().optional(),
  dry_run: z.boolean().default(false),
});

export interface RefoundRouteDeps {
  readonly config: Config;
  readonly client: FederationClient;
  readonly reports: Reports;
  readonly unpinner: Unpinning;
  /** Undefined without an admin token. */
  readonly refounder: Refounder | undefined;
}

export function addRefoundRoutes(server: FastifyInstance, deps: RefoundRouteDeps): void {
  const { config, client, reports, unpinner } = deps;

  function theRefounder(): Refounder {
    if (!deps.refounder) throw refusal("Refounding a room needs homeserver.admin_token_path");
    return deps.refounder;
  }

  server.get(`${ADMIN_PREFIX}/rooms/refound`, async () => {
    const { parts } = theRefounder();
    const closed = (await reports.rooms(true)).filter(({ status }) => status === "pinned");
    const rooms = closed.map((room) => ({ roomId: room.room_id, isDirect: room.kind === "direct" }));
    return selectRooms(parts, unpinner, rooms);
  });

  server.post(`${ADMIN_PREFIX}/rooms/refound`, async (request) => {
    const { room_id: room, founder, room_version: version, dry_run: dryRun } = parseBody(order, request.body);
    if (!dryRun) assertEnforcing(config);
    const refounder = theRefounder();
    const resolve = () => resolveRoom(client, room);
    const roomId = await (room.startsWith("#") ? roomMeantBy(refounder.parts, room, resolve) : resolve());
    return dryRun ? refounder.plan(roomId, { founder, version }) : refounder.refound(roomId, { founder, version });
  });
}
