// The object graph. Every part is built here or in a function that is named here, and none is changed afterwards.

import { createAdminApi } from "../admin/api.js";
import type { Config } from "../config/schema.js";
import type { ErasureContext } from "../erasure/context.js";
import { Intake } from "../erasure/intake.js";
import { Jobs } from "../erasure/jobs.js";
import { NoticeInbox } from "../erasure/notices/inbox.js";
import { Reports } from "../erasure/reports.js";
import { Restorer } from "../erasure/restorer.js";
import { Memberships } from "../erasure/rooms/memberships.js";
import { RoomNotes } from "../erasure/rooms/notes.js";
import { RoomReports } from "../erasure/rooms/room-reports.js";
import { Upkeep } from "../erasure/rooms/upkeep.js";
import { RoomWatch } from "../erasure/rooms/watch.js";
import { isUnsettled } from "../erasure/steps/acquaintance.js";
import { erasureSteps } from "../erasure/steps/index.js";
import { ErasedUploads } from "../erasure/uploads.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { Invitations } from "../remote/invitations.js";
import { Journal } from "../repair/refound/journal.js";
import { Refounder } from "../repair/refound/refounder.js";
import { RoomWriter } from "../repair/room-writer.js";
import { Unpinner } from "../repair/unpin/unpinner.js";
import { AdminHeads } from "../rooms/heads.js";
import { Names } from "../rooms/names.js";
import { Rooms } from "../rooms/rooms.js";
import { Upgrades } from "../rooms/upgrades.js";
import { Leases } from "../store/leases.js";
import { RedactionStore } from "../store/redactions.js";
import { RepairStore } from "../store/repairs.js";
import { RoomStore } from "../store/rooms.js";
import { createLogger, type Logger } from "../util/log.js";
import { Tasks } from "../util/tasks.js";
import { Caches } from "../view/caches.js";
import { Views } from "../view/views.js";
import { createDownloads } from "./exports.js";
import { type Foundation, layFoundation } from "./foundation.js";
import { createLifecycle } from "./lifecycle.js";

export type App = ReturnType<typeof assemble>;

export interface AppOptions {
  /** Whether `lethe serve` is to run it. */
  readonly serving: boolean;
  readonly log?: Logger;
}

/** Builds what every command shares. Call `stop` when done, whether or not `start` was called. */
export async function createApp(config: Config, { serving, log }: AppOptions): Promise<App> {
  const logger = log ?? createLogger(serving ? config.log_level : "silent");
  const lifecycle = createLifecycle(config, logger, serving);
  try {
    return assemble(await layFoundation(config, logger, lifecycle));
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

function assemble(base: Foundation) {
  const { config, log, registry, erasures, client, key, recorder, adminClient, accounts } = base;
  const { server_name: serverName, mode, limits } = config;

  // Rooms, and each server's view of them
  const roomStore = new RoomStore(base.roomDb);
  const isComingIn = (hash: string) => isUnsettled(erasures, hash);
  const heads = new AdminHeads(adminClient);
  const rooms = new Rooms({ serverName, client, heads, store: roomStore, erased: registry, isComingIn });
  const names = new Names(registry);
  const upgrades = new Upgrades(rooms, roomStore, registry);
  const views = new Views(rooms, {
    serverName,
    key,
    names,
    recorder,
    store: roomStore,
    caches: new Caches(),
    upgrades,
    keys: base.keys,
    settings: config,
    maxReads: limits.events_per_request,
    hypothetical: false,
  });

  // What changes a room
  const { store, audit, metrics, secrets } = base;
  const tasks = new Tasks();
  const writer = new RoomWriter({ serverName, key, client, audit, registry });
  const repairs = new RepairStore(base.db);
  const invitations = new Invitations(config, key);
  const leases = new Leases(base.db);
  const unpinner = new Unpinner({
    serverName,
    mode,
    log,
    rooms,
    roomStore,
    writer,
    repairs,
    invitations,
    leases,
    registry,
    secrets,
  });
  const journal = new Journal(store);
  const refounding = { config, registry, rooms, upgrades, writer, audit, journal, leases, tasks };
  const refounder = adminClient && accounts && new Refounder({ ...refounding, admin: adminClient, accounts });

  // An erasure's life
  const context: ErasureContext = {
    config,
    log,
    store,
    erasures,
    registry,
    audit,
    metrics,
    tasks,
    adminClient,
    accounts,
    rooms,
    roomStore,
  };
  const uploads = new ErasedUploads(context);
  const downloads = createDownloads(base);
  const memberships = new Memberships(context, writer);
  const notes = new RoomNotes(context, unpinner, base.roomDb);
  const upkeep = new Upkeep(context, { unpinner, memberships, notes });
  const watch = new RoomWatch(context, upkeep);
  const steps = erasureSteps(context, { uploads, memberships, upkeep, sweepExports: () => downloads.sweep() });
  const jobs = new Jobs(context, steps, () => watch.wake());
  const intake = new Intake(context, { jobs, upkeep, restorer: new Restorer(context, writer) });
  const roomReports = new RoomReports(context, notes);
  const reports = new Reports(context, { steps, roomReports, unpinner });

  // Other servers' requests
  const proxy: ProxyDeps = {
    serverName,
    mode,
    limits,
    log,
    recorder,
    client,
    rooms,
    roomStore,
    views,
    names,
    erased: registry,
    upstream: base.upstream,
    keys: base.keys,
    answerBuffers: base.answerBuffers,
    redactions: new RedactionStore(base.roomDb),
    uploads: adminClient && uploads,
    memberships,
    inbox: config.notices.accept ? new NoticeInbox(context, intake) : undefined,
  };

  // The operator's requests
  const admin = createAdminApi(
    { ...context, key, client, intake, reports, proxy, unpinner: upkeep, repairs, refounder },
    base.tls("admin"),
  );

  return {
    ...base,
    ...context,
    views,
    writer,
    repairs,
    invitations,
    unpinner,
    watch,
    roomReports,
    downloads,
    steps,
    jobs,
    intake,
    reports,
    proxy,
    admin,
  };
}
