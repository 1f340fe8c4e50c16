// What `lethe serve` runs on top of the object graph: every listener, and all background work.
import type { Config } from "../config/schema.js";
import { beginEnforcing, catchUp } from "../erasure/jobs.js";
import { Courier } from "../erasure/notices/courier.js";
import { NoticeQueue } from "../erasure/notices/queue.js";
import { Poller } from "../erasure/poller.js";
import { RejoinSearch } from "../erasure/rooms/rejoin-search.js";
import { probeSchedule } from "../probe/schedule.js";
import { createFederationListener } from "../proxy/federation-listener.js";
import { RedactionFollower } from "../repair/redactions/follower.js";
import { WarmUp } from "../rooms/warm-up.js";
import { publishAdminToken } from "../store/secrets.js";
import type { Logger } from "../util/log.js";
import { Loop } from "../util/loop.js";
import { Preparer } from "../view/preparer.js";
import { type App, createApp } from "./app.js";
import { createClientSide } from "./client-side.js";
import { createMonitoring } from "./monitoring.js";

/** An app that is ready for `start`. */
export async function createServer(config: Config, log: Logger): Promise<App> {
  const app = await createApp(config, { serving: true, log });
  try {
    publishAdminToken(config.data_dir, app.secrets);
    if (config.mode === "enforce" && (await app.erasures.hasObserved())) await beginEnforcing(app);
    await catchUp(app, app.steps);
    await addListeners(app);
    addBackgroundWork(app);
    return app;
  } catch (error) {
    await app.stop();
    throw error;
  }
}

async function addListeners(app: App): Promise<void> {
  if (app.config.listen.egress) {
    // Its X.509 library is slow to load.
    const { createEgress } = await import("./egress.js");
    app.listen("egress", await createEgress(app));
  }
  app.listen("metrics", createMonitoring(app));
  const client = await createClientSide(app);
  if (client) app.listen("client", client);
  app.listen("federation", createFederationListener(app.proxy, app.tls("federation")));
  app.listen("admin", app.admin);
}

function addBackgroundWork(app: App): void {
  const { config, log, adminClient, proxy } = app;
  app.background(app.jobs);
  if (adminClient) {
    const rejoins = new RejoinSearch(app, adminClient, app.watch);
    app.background(new Poller(app, adminClient, app.intake, (erased, signal) => rejoins.search(erased, signal)));
  }
  if (config.probe.interval > 0) app.background(probeSchedule(app, proxy, () => app.readiness().length === 0));
  if (config.mode === "observe") return;

  app.background(app.watch);
  const follower = new RedactionFollower({
    ...proxy,
    key: app.key,
    writer: app.writer,
    db: app.db,
    maxReads: config.limits.events_per_request,
  });
  const interval = config.homeserver.poll_interval;
  app.background(new Loop({ name: "redactions", interval, log, run: (signal) => follower.run(signal) }));

  const warmUp = new WarmUp(app);
  app.background(new Loop({ name: "large rooms", interval: 30_000, log, run: (signal) => warmUp.run(signal) }));
  const preparer = new Preparer(app);
  app.background(new Loop({ name: "stand-ins", interval: 1000, log, run: (signal) => preparer.run(signal) }));

  if (config.notices.send) {
    const courier = new Courier(config, app.key);
    app.onStop(() => courier.close());
    app.background(new NoticeQueue(app, courier));
  }
}
