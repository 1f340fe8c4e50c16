import { Counter } from "prom-client";
import { type App, federationOptions } from "../../app/app.js";
import { Backflow } from "../../proxy/egress/backflow.js";
import { EgressFilter } from "../../proxy/egress/filter.js";
import { createEgressListener } from "../../proxy/egress/listener.js";
import { OUTCOMES, type Outcome, Relay } from "../../proxy/egress/relay.js";
import { Dialer } from "../../remote/dialer.js";
import { hasStandIns } from "../../store/stand-in-rooms.js";

export async function attach(app: App): Promise<void> {
  const { config, metrics, log, key } = app;
  if (!app.serving || !config.listen.egress) return;
  const registers = [metrics.registry];
  const requests = new Counter({
    name: "lethe_egress_requests_total",
    help: "Requests that the homeserver sent through Lethe, by outcome.",
    labelNames: ["outcome"],
    registers,
  });
  const edus = new Counter({
    name: "lethe_egress_edus_withheld_total",
    help: "Presence updates, receipts and other EDUs about erased users that were not pushed to a stranger.",
    registers,
  });
  for (const outcome of OUTCOMES) requests.inc({ outcome }, 0);
  metrics.declareEndpoints(["egress"]);

  // The X.509 library is slow to load, and no other command needs it.
  const { Authority } = await import("../../proxy/egress/authority.js");
  const authority = await Authority.open(config.data_dir, app.secrets);
  const deps = federationOptions(app);
  const filter = new EgressFilter({ ...deps, key, countEdus: (count) => edus.inc(count) });
  const backflow = new Backflow(deps, (roomId) => hasStandIns(app.db, roomId));
  const relay = new Relay({ filter, backflow, limits: config.limits, log });
  const dialer = new Dialer(config.outbound);
  const count = (outcome: Outcome) => requests.inc({ outcome });
  app.listen("egress", createEgressListener({ config, authority, dialer, relay, log, count, tls: app.tls("egress") }));
}
