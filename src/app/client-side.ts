import type { Server } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { shareReads } from "../audit/store-gauges.js";
import { Callers } from "../client/callers.js";
import { Consent, type ConsentSettings } from "../client/consent/consent.js";
import { consentGate } from "../client/consent/gate.js";
import { loadNotice } from "../client/consent/notice.js";
import { consentRoutes } from "../client/consent/routes.js";
import { eraseMe } from "../client/erase-me.js";
import { exportRoutes } from "../client/export-routes.js";
import { createClientListener } from "../client/listener.js";
import { warnOfMas } from "../client/mas-limits.js";
import { PendingErasures } from "../client/pending-erasures.js";
import { Relay } from "../client/relay.js";
import { checkConsentListener } from "../config/sections/client.js";
import { dropUserRecords, erasedWithRecords } from "../store/user-records.js";
import { Loop } from "../util/loop.js";
import type { App } from "./app.js";
import { clientUrl } from "./credentials.js";

const RECOVERY_INTERVAL = 2000;
const LONGEST_DELAY_OF_START = 5000;

/** Users' own requests. All but the listener runs even while that is off, so that nothing from an earlier config is left behind. */
export async function createClientSide(app: App): Promise<Server | undefined> {
  const { config, log, downloads } = app;
  app.onStop(() => downloads.close());
  const interval = Math.min(config.export.lifetime, 60_000);
  app.background(new Loop({ name: "exports", interval, log, run: () => tidy(app) }));

  const callers = new Callers(app.clientUpstream, config.server_name);
  const pending = new PendingErasures({ ...app, callers, patience: config.limits.homeserver_timeout });
  // Before anything is served, unless the homeserver is slow to say: a request may have been cut off by a crash.
  await Promise.race([pending.recover().catch(() => {}), sleep(LONGEST_DELAY_OF_START, undefined, { ref: false })]);
  app.background(new Loop({ name: "deactivations", interval: RECOVERY_INTERVAL, log, run: () => pending.recover() }));

  checkConsentListener(config);
  if (!config.listen.client) return undefined;
  app.onStart(() => void warnOfMas(app.accounts, log));
  const relay = new Relay(clientUrl(config));
  app.onStop(() => relay.close());
  const observing = config.mode === "observe";
  const consent = config.consent && serveConsent(app, config.consent, { observing, callers, relay });
  const selfService = config.export.self_service && app.adminClient !== undefined;
  return createClientListener({
    relay,
    log,
    tls: app.tls("client"),
    deactivate: eraseMe({ ...app, observing, relay, callers, pending }),
    gate: consent?.gate,
    own: { ...consent?.routes, ...(selfService ? exportRoutes(downloads, callers, app.registry) : {}) },
  });
}

/** An erasure that was found by polling may never have final steps, but Lethe's own records of the user still go. */
async function tidy({ config, db, downloads }: App): Promise<void> {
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
  const blocks = app.metrics.counter(
    "lethe_consent_blocks_total",
    "Requests refused for want of consent. In observe mode, those that would have been.",
  );
  const counts = shareReads(() => consent.store.counts(settings.version));
  app.metrics.gaugeBy(
    "lethe_consent_users",
    "Users with a consent record: agreed to the current notice, to an outdated one only, or withdrawn.",
    "state",
    async () => Object.entries(await counts()),
  );
  return {
    gate: consentGate({ ...parts, consent, onBlock: () => blocks.inc() }),
    routes: consentRoutes(consent, parts.callers, loadNotice(settings.notice_path)),
  };
}
