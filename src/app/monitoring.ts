import type { FastifyInstance } from "fastify";
import { createMetricsListener, unlessStuck } from "../admin/metrics-listener.js";
import type { Status } from "../admin/status-page.js";
import { registerStoreGauges, type StoreFigures, shareReads } from "../audit/store-gauges.js";
import { ENDPOINTS, OUTSIDE, UNKNOWN } from "../proxy/endpoints.js";
import { storedPinPolicy } from "../rooms/pin-policy.js";
import { NOTICE_STATES, NoticeStore } from "../store/notices.js";
import { ProbeStore } from "../store/probes.js";
import { RejoinStore } from "../store/rejoins.js";
import type { App } from "./app.js";

/** The listener for metrics, health and the status page, with the gauges that only a running server has. */
export function createMonitoring(app: App): FastifyInstance {
  const { config, metrics } = app;
  const { registry } = metrics;
  metrics.declareSteps(app.steps.map(({ name }) => name));
  metrics.declareEndpoints([...ENDPOINTS, UNKNOWN, OUTSIDE].map(({ name }) => name));
  metrics.gauge("lethe_enforcing", "1 in enforce mode, 0 in observe mode.", () => Number(config.mode === "enforce"));
  metrics.gauge("lethe_ready", "1 while /readyz answers 200.", () => Number(app.readiness().length === 0));
  metrics.gauge(
    "lethe_probe_interval_seconds",
    "Time between scheduled probes; 0 if off.",
    () => config.probe.interval / 1000,
  );
  if (app.adminClient) {
    const { token } = app.adminClient;
    metrics.gauge("lethe_admin_token_refused", "1 while the homeserver refuses the admin token.", () =>
      Number(token.problem !== undefined),
    );
    metrics.gauge("lethe_poll_interval_seconds", "Time between polls.", () => config.homeserver.poll_interval / 1000);
  } else {
    registry.removeSingleMetric("lethe_last_poll_age_seconds");
  }

  const notices = shareReads(() => new NoticeStore(app.db).countByState());
  metrics.gaugeBy("lethe_notices", "Erasure notices to other servers and to bridges, by state.", "state", async () => {
    const counts = await notices();
    return NOTICE_STATES.map((state) => [state, counts.get(state) ?? 0]);
  });

  const closed = shareReads(() => app.roomReports.countClosed());
  metrics.gaugeBy("lethe_closed_rooms", "Rooms that an erasure keeps new servers out of, by kind.", "kind", closed);
  const rejoined = shareReads(() => new RejoinStore(app.db).count());
  metrics.gaugeBy("lethe_rejoins", "Joins made for users whom the homeserver had erased, by state.", "state", rejoined);

  const figures = shareReads(() => readFigures(app));
  registerStoreGauges(registry, figures);
  const status = async (): Promise<Status> => ({
    mode: config.mode,
    figures: await unlessStuck(figures()),
    problems: app.readiness(),
    ...(await metrics.totals()),
    pollAge: app.adminClient && metrics.pollAge,
    tokenProblem: app.adminClient?.token.problem,
    uptime: process.uptime(),
  });
  return createMetricsListener({ registry, problems: app.readiness, status, tls: app.tls("metrics") });
}

async function readFigures({ db, erasures, roomStore, registry, audit, config }: App): Promise<StoreFigures> {
  const rooms = { protected: 0, refuse: 0, redact: 0, defer: 0 };
  let stranded = 0;
  for (const room of await roomStore.affectedRooms()) {
    const users = room.users.filter(({ userHash }) => registry.findByHash(userHash)?.lifted === false);
    if (users.length === 0) continue;
    rooms[users.some(({ pins }) => pins.length > 0) ? storedPinPolicy(config, { ...room, users }) : "protected"]++;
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
