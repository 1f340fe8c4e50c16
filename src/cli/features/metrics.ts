import { Gauge } from "prom-client";
import { createMetricsListener, unlessStuck } from "../../admin/metrics-listener.js";
import type { Status } from "../../admin/status-page.js";
import type { App } from "../../app/app.js";
import { registerStoreGauges, type StoreFigures, shareReads } from "../../audit/store-gauges.js";
import { ENDPOINTS, OUTSIDE, UNKNOWN } from "../../proxy/endpoints.js";
import { ProbeStore } from "../../store/probes.js";

export function attach(app: App): void {
  if (!app.serving) return;
  const { config, metrics } = app;
  const { registry } = metrics;
  const gauge = (name: string, help: string, read: () => number) => {
    const made: Gauge = new Gauge({ name, help, registers: [registry], collect: () => made.set(read()) });
  };
  metrics.declareEndpoints([...ENDPOINTS, UNKNOWN, OUTSIDE].map(({ name }) => name));
  gauge("lethe_enforcing", "1 in enforce mode, 0 in observe mode.", () => Number(config.mode === "enforce"));
  gauge("lethe_ready", "1 while /readyz answers 200.", () => Number(app.readiness().length === 0));
  gauge("lethe_probe_interval_seconds", "Time between scheduled probes; 0 if off.", () => config.probe.interval / 1000);
  if (app.adminClient) {
    gauge("lethe_poll_interval_seconds", "Time between polls.", () => config.homeserver.poll_interval / 1000);
  } else {
    registry.removeSingleMetric("lethe_last_poll_age_seconds");
  }

  const figures = shareReads(() => readFigures(app));
  registerStoreGauges(registry, figures);
  const status = async (): Promise<Status> => ({
    mode: config.mode,
    figures: await unlessStuck(figures()),
    problems: app.readiness(),
    ...(await metrics.totals()),
    pollAge: app.adminClient && metrics.pollAge,
    uptime: process.uptime(),
  });
  app.listen("metrics", createMetricsListener({ registry, problems: app.readiness, status, tls: app.tls("metrics") }));
}

async function readFigures({ db, erasures, roomStore, registry, audit, config }: App): Promise<StoreFigures> {
  const rooms = { protected: 0, refuse: 0, redact: 0 };
  let stranded = 0;
  for (const room of await roomStore.affectedRooms()) {
    const users = room.users.filter(({ userHash }) => registry.findByHash(userHash)?.lifted === false);
    if (users.length === 0) continue;
    rooms[users.some(({ pins }) => pins.length > 0) ? (room.policy ?? config.pinned_rooms) : "protected"]++;
    stranded += room.stranded;
  }
  const probes = new ProbeStore(db);
  return {
    erasures: await erasures.countByState(),
    oldest: await erasures.oldestUnfinished(),
    rooms,
    stranded,
    exposures: await audit.exposureCount(),
    auditRecords: await audit.length(),
    probes: await probes.countByOutcome(),
    lastProbeRun: await probes.lastRun(),
  };
}
