import type { Server } from "node:http";
import { Authority } from "../proxy/egress/authority.js";
import { Backflow } from "../proxy/egress/backflow.js";
import { EgressFilter } from "../proxy/egress/filter.js";
import { createEgressListener } from "../proxy/egress/listener.js";
import { OUTCOMES, type Outcome, Relay } from "../proxy/egress/relay.js";
import { Dialer } from "../remote/dialer.js";
import type { App } from "./app.js";

/** The forward proxy for what the homeserver sends. */
export async function createEgress(app: App): Promise<Server> {
  const { config, metrics, log, key, proxy } = app;
  const requests = metrics.counter(
    "lethe_egress_requests_total",
    "Requests that the homeserver sent through Lethe, by outcome.",
    "outcome",
    OUTCOMES,
  );
  const edus = metrics.counter(
    "lethe_egress_edus_withheld_total",
    "Presence updates, receipts and other EDUs about erased users that were not pushed to a stranger.",
  );
  metrics.declareEndpoints(["egress"]);

  const authority = await Authority.open(config.data_dir, app.secrets);
  const filter = new EgressFilter({ ...proxy, key, countEdus: (count) => edus.inc(count) });
  const relay = new Relay({ filter, backflow: new Backflow(proxy), limits: config.limits, log });
  const dialer = new Dialer(config.outbound);
  const count = (outcome: Outcome) => requests.inc({ outcome });
  return createEgressListener({ config, authority, dialer, relay, log, count, tls: app.tls("egress") });
}
