import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Counter, Gauge } from "prom-client";
import type { App } from "../../app/app.js";
import { shareReads } from "../../audit/store-gauges.js";
import { Callers } from "../../client/callers.js";
import { Consent, type ConsentSettings } from "../../client/consent/consent.js";
import { consentGate } from "../../client/consent/gate.js";
import { loadNotice } from "../../client/consent/notice.js";
import { consentRoutes } from "../../client/consent/routes.js";
import { eraseMe } from "../../client/erase-me.js";
import { exportRoutes } from "../../client/export-routes.js";
import { createClientListener } from "../../client/listener.js";
import { PendingErasures } from "../../client/pending-erasures.js";
import { Relay } from "../../client/relay.js";
import { Downloads } from "../../export/downloads.js";
import { exportUser } from "../../export/exporter.js";
import { ExportRequestStore } from "../../store/export-requests.js";
import { dropUserRecords, erasedWithRecords } from "../../store/user-records.js";
import { Loop } from "../../util/loop.js";
import { checkConsentListener, exporterDeps } from "../rights.js";

const RECOVERY_INTERVAL = 2000;
const LONGEST_DELAY_OF_START = 5000;

/** All but the listener runs even while it is off, so that nothing from an earlier config is left behind. */
export async function attach(app: App): Promise<void> {
  const { config, log } = app;
  const downloads = createDownloads(app);
  app.steps.add({
    name: "records",
    title: "Delete the user's consent record and export files",
    phase: "final",
    order: 60,
    async run({ hash }) {
      await dropUserRecords(app.db, hash);
      await downloads.sweep();
      return undefined;
    },
  });
  if (!app.serving) return;

  app.onStop(() => downloads.close());
  const interval = Math.min(config.export.lifetime, 60_000);
  app.background(new Loop({ name: "exports", interval, log, run: () => tidy(app, downloads) }));

  const callers = new Callers(app.upstream, config.server_name);
  const pending = new PendingErasures({ ...app, callers, patience: config.limits.homeserver_timeout });
  // Before anything is served, unless the homeserver is slow to say: a request may have been cut off by a crash.
  await Promise.race([pending.recover().catch(() => {}), sleep(LONGEST_DELAY_OF_START, undefined, { ref: false })]);
  app.background(new Loop({ name: "deactivations", interval: RECOVERY_INTERVAL, log, run: () => pending.recover() }));

  checkConsentListener(config);
  if (!config.listen.client) return;
  const relay = new Relay(config.homeserver.url);
  app.onStop(() => relay.close());
  const observing = config.mode === "observe";
  const consent = config.consent && serveConsent(app, config.consent, { observing, callers, relay });
  const selfService = config.export.self_service && app.adminClient !== undefined;
  const listener = createClientListener({
    relay,
    log,
    tls: app.tls("client"),
    deactivate: eraseMe({ ...app, observing, relay, callers, pending }),
    gate: consent?.gate,
    own: { ...consent?.routes, ...(selfService ? exportRoutes(downloads, callers, app.registry) : {}) },
  });
  app.listen("client", listener);
}

function createDownloads(app: App): Downloads {
  const exports = new Counter({
    name: "lethe_exports_total",
    help: "Export files made at users' own request, by outcome.",
    labelNames: ["outcome"],
    registers: [app.metrics.registry],
  });
  for (const outcome of ["ready", "failed"]) exports.inc({ outcome }, 0);
  return new Downloads({
    directory: join(app.config.data_dir, "exports"),
    limits: app.config.export,
    requests: new ExportRequestStore(app.db),
    secrets: app.secrets,
    log: app.log,
    write: (userId, options) => exportUser(exporterDeps(app), userId, options),
    onOutcome: (outcome) => exports.inc({ outcome }),
  });
}

/** An erasure that was found by polling may never have final steps, but Lethe's own records of the user still go. */
async function tidy({ config, db }: App, downloads: Downloads): Promise<void> {
  const erased = config.mode === "enforce" ? await erasedWithRecords(db, Date.now() - config.grace_period) : [];
  for (const hash of erased) await dropUserRecords(db, hash);
  await downloads.sweep();
}

function serveConsent(
  app: App,
  settings: ConsentSettings,
  parts: { observing: boolean; callers: Callers; relay: Relay },
) {
  const consent = new Consent(settings, app);
  const registers = [app.metrics.registry];
  const blocks = new Counter({
    name: "lethe_consent_blocks_total",
    help: "Requests refused for want of consent. In observe mode, those that would have been.",
    registers,
  });
  const counts = shareReads(() => consent.store.counts(settings.version));
  const users: Gauge = new Gauge({
    name: "lethe_consent_users",
    help: "Users with a consent record: agreed to the current notice, to an outdated one only, or withdrawn.",
    labelNames: ["state"],
    registers,
    async collect() {
      for (const [state, count] of Object.entries(await counts())) users.set({ state }, count);
    },
  });
  return {
    gate: consentGate({ ...parts, consent, onBlock: () => blocks.inc() }),
    routes: consentRoutes(consent, parts.callers, loadNotice(settings.notice_path)),
  };
}
