import { addErasureRoutes } from "../admin/erasure-routes.js";
import { addRoomRoutes } from "../admin/room-routes.js";
import { createAdminServer } from "../admin/server.js";
import { createRecorder } from "../audit/audited-recorder.js";
import { AuditLog } from "../audit/log.js";
import { Metrics } from "../audit/metrics.js";
import type { Config } from "../config/schema.js";
import { Intake } from "../erasure/intake.js";
import { beginEnforcing, Jobs } from "../erasure/jobs.js";
import { Poller } from "../erasure/poller.js";
import { Registry, SYNC_INTERVAL } from "../erasure/registry.js";
import { Reports } from "../erasure/reports.js";
import { accountSteps } from "../erasure/steps/account.js";
import { settleStep } from "../erasure/steps/acquaintance.js";
import { purgeStep } from "../erasure/steps/purge.js";
import { Steps } from "../erasure/steps/step.js";
import { FederationClient } from "../homeserver/federation-client.js";
import { ServerKeys } from "../homeserver/server-keys.js";
import { Upstream } from "../homeserver/upstream.js";
import { createFederationListener } from "../proxy/federation-listener.js";
import { FederationHooks } from "../proxy/hooks.js";
import { Rooms } from "../rooms/rooms.js";
import { ErasureStore } from "../store/erasures.js";
import { RoomStore } from "../store/rooms.js";
import { publishAdminToken } from "../store/secrets.js";
import { openScratchDb, openStore } from "../store/store.js";
import { createLogger, type Logger } from "../util/log.js";
import { Loop } from "../util/loop.js";
import { importDirectory } from "../util/modules.js";
import { loadAdminClient, loadSigningKey } from "./credentials.js";
import { createLifecycle, type Lifecycle } from "./lifecycle.js";

export type App = Awaited<ReturnType<typeof assemble>>;

/** Each file in `features/` is one of these. */
interface Feature {
  attach(app: App): void | Promise<void>;
}

export interface AppOptions {
  /** Whether `start` will follow. */
  readonly serving: boolean;
  readonly log?: Logger;
}

/** Builds the object graph. Call `stop` when done, whether or not `start` was called. */
export async function createApp(config: Config, { serving, log }: AppOptions): Promise<App> {
  const logger = log ?? createLogger(serving ? config.log_level : "silent");
  const lifecycle = createLifecycle(config, logger, serving);
  try {
    const app = await assemble(config, logger, lifecycle);
    const features = await importDirectory<Feature>(import.meta.url, "../cli/features");
    for (const feature of features.values()) await feature.attach(app);
    if (serving) await prepareToServe(app);
    return app;
  } catch (error) {
    await lifecycle.stop();
    throw error;
  }
}

/** For a command that works on the store itself, whether or not a server is running. */
export async function withApp<T>(config: Config, work: (app: App) => Promise<T>): Promise<T> {
  const app = await createApp(config, { serving: false });
  try {
    return await work(app);
  } finally {
    await app.stop();
  }
}

/** What the request path is built from, under the names that it uses. */
export function federationOptions(app: App) {
  const { config, upstream, client, keys, rooms, recorder, log } = app;
  const { server_name: serverName, mode, limits } = config;
  return {
    serverName,
    mode,
    limits,
    upstream,
    client,
    keys,
    rooms,
    recorder,
    log,
    erased: app.registry,
    hooks: app.federationHooks,
  };
}

async function assemble(config: Config, log: Logger, lifecycle: Lifecycle) {
  const { onStop, serving } = lifecycle;
  const serverName = config.server_name;
  const key = loadSigningKey(config);
  const adminClient = loadAdminClient(config);
  onStop(() => adminClient?.close());

  const store = await openStore(config);
  onStop(() => store.close());
  const { db, secrets } = store;
  const roomDb = config.mode === "observe" ? await openScratchDb() : db;
  if (roomDb !== db) onStop(() => roomDb.destroy());

  const registry = new Registry({ ...store, polled: serving && adminClient !== undefined });
  await registry.sync();
  const sync = new Loop({ name: "store", interval: SYNC_INTERVAL, log, run: () => registry.sync() });
  sync.start();
  onStop(() => sync.stop().then(() => registry.leave()));
  lifecycle.addReadinessCheck(() => registry.problem);

  const metrics = new Metrics();
  const audit = new AuditLog({ db, secrets, serverName });
  const recorder = createRecorder(metrics, audit, config.mode);

  const upstream = new Upstream(config.homeserver.url, {
    timeoutMs: config.limits.homeserver_timeout,
    maxBodyBytes: config.limits.answer_mib * 2 ** 20,
  });
  onStop(() => upstream.close());
  const client = new FederationClient({ upstream, serverName, key });
  const keys = new ServerKeys({ upstream, serverName, key });
  const roomStore = new RoomStore(roomDb);
  const pinnedRooms = config.pinned_rooms;
  const rooms = new Rooms({ serverName, key, client, store: roomStore, erased: registry, recorder, pinnedRooms });

  const erasures = new ErasureStore(db);
  const steps = new Steps();
  const context = { config, log, store, erasures, registry, steps, audit, metrics, adminClient, rooms, roomStore };
  for (const step of [settleStep(context), ...accountSteps(context), purgeStep(context)]) steps.add(step);
  const jobs = new Jobs(context);
  const intake = new Intake(context, jobs);
  const reports = new Reports(context);

  const admin = createAdminServer(secrets.adminToken, log, lifecycle.tls("admin"));
  addErasureRoutes(admin, { ...context, intake, reports });
  addRoomRoutes(admin, { ...context, reports });

  const federationHooks = new FederationHooks();
  const parts = { db, secrets, key, recorder, upstream, client, keys, jobs, intake, reports, admin, federationHooks };
  return { ...lifecycle, ...context, ...parts };
}

async function prepareToServe(app: App): Promise<void> {
  const { config, steps, adminClient } = app;
  publishAdminToken(config.data_dir, app.secrets);
  if (config.mode === "enforce" && (await app.erasures.hasObserved())) await beginEnforcing(app);
  app.metrics.declareSteps([...steps.of("shield"), ...steps.of("final")].map(({ name }) => name));
  app.listen("federation", createFederationListener({ ...federationOptions(app), tls: app.tls("federation") }));
  app.listen("admin", app.admin);
  app.background(app.jobs);
  if (adminClient) app.background(new Poller(app, adminClient, app.intake));
}
