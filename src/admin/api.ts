import type { FastifyInstance } from "fastify";
import type { ErasureContext } from "../erasure/context.js";
import type { Intake } from "../erasure/intake.js";
import type { Reports } from "../erasure/reports.js";
import type { SigningKey } from "../matrix/signing.js";
import type { ProxyDeps } from "../proxy/deps.js";
import type { TlsPair } from "../util/tls.js";
import { addErasureRoutes } from "./erasure-routes.js";
import { addProbeRoutes } from "./probe-routes.js";
import { addProgressRoutes } from "./progress-routes.js";
import { addRefoundRoutes, type RefoundRouteDeps } from "./refound-routes.js";
import { addRoomRoutes } from "./room-routes.js";
import { createAdminServer } from "./server.js";
import { addUnpinRoutes, type UnpinRouteDeps } from "./unpin-routes.js";

export interface AdminDeps extends ErasureContext, UnpinRouteDeps, RefoundRouteDeps {
  readonly key: SigningKey;
  readonly intake: Intake;
  readonly reports: Reports;
  readonly proxy: ProxyDeps;
}

/** The admin listener, with every route. */
export function createAdminApi(deps: AdminDeps, tls: TlsPair | undefined): FastifyInstance {
  const server = createAdminServer(deps.store.secrets.adminToken, deps.log, tls);
  addErasureRoutes(server, deps);
  addRoomRoutes(server, deps);
  addUnpinRoutes(server, deps);
  addRefoundRoutes(server, deps);
  addProbeRoutes(server, deps);
  addProgressRoutes(server, deps);
  return server;
}
