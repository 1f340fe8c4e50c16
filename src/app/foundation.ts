import { createRecorder } from "../audit/audited-recorder.js";
import { AuditLog } from "../audit/log.js";
import { Metrics } from "../audit/metrics.js";
import type { Config } from "../config/schema.js";
import { Registry, SYNC_INTERVAL } from "../erasure/registry.js";
import { Accounts } from "../homeserver/accounts.js";
import { FederationClient } from "../homeserver/federation-client.js";
import { ServerKeys } from "../homeserver/server-keys.js";
import { Upstream } from "../homeserver/upstream.js";
import { Buffers } from "../http/buffers.js";
import { MIB } from "../http/wire.js";
import { DirectKeys } from "../remote/direct-keys.js";
import { ErasureStore } from "../store/erasures.js";
import { openScratchDb, openStore } from "../store/store.js";
import type { Logger } from "../util/log.js";
import { Loop } from "../util/loop.js";
import { clientUrl, loadAdminClient, loadMasClient, loadSigningKey } from "./credentials.js";
import type { Lifecycle } from "./lifecycle.js";

const SMALL_ANSWER = MIB;

export type Foundation = Awaited<ReturnType<typeof layFoundation>>;

/** The parts that hold something open: the store, the registry, the audit log and the homeserver's clients. */
export async function layFoundation(config: Config, log: Logger, lifecycle: Lifecycle) {
  const { onStop, serving } = lifecycle;
  const { server_name: serverName, limits } = config;
  const key = loadSigningKey(config);
  const adminClient = loadAdminClient(config);
  onStop(() => adminClient?.close());
  const mas = loadMasClient(config);
  onStop(() => mas?.close());
  const accounts = adminClient && new Accounts(adminClient, mas);

  const store = await openStore(config);
  onStop(() => store.close());
  const { db, secrets } = store;
  const roomDb = config.mode === "observe" ? await openScratchDb() : db;
  if (roomDb !== db) onStop(() => roomDb.destroy());
  const erasures = new ErasureStore(db);

  const registry = new Registry({ ...store, polled: serving && adminClient !== undefined });
  await registry.sync();
  const sync = new Loop({ name: "store", interval: SYNC_INTERVAL, log, run: () => registry.sync() });
  sync.start();
  onStop(() => sync.stop().then(() => registry.leave()));
  lifecycle.addReadinessCheck(() => registry.problem);

  const metrics = new Metrics();
  const audit = new AuditLog({ db, secrets, serverName });
  const recorder = createRecorder(metrics, audit, config.mode);

  const answerBuffers = new Buffers(limits.buffered_answers_mib * MIB, SMALL_ANSWER);
  const upstreamLimits = { timeoutMs: limits.homeserver_timeout, maxBodyBytes: limits.answer_mib * MIB };
  const upstream = new Upstream(config.homeserver.url, upstreamLimits);
  onStop(() => upstream.close());
  const clientUpstream = new Upstream(clientUrl(config), upstreamLimits);
  onStop(() => clientUpstream.close());
  const client = new FederationClient({ upstream, serverName, key, buffers: answerBuffers });
  const direct = new DirectKeys(config.outbound, log);
  onStop(() => direct.close());
  const keys = new ServerKeys({ upstream, serverName, key, direct });

  const stored = { store, db, secrets, roomDb, erasures, registry };
  const homeserver = { key, adminClient, accounts, answerBuffers, upstream, clientUpstream, client, keys };
  return { ...lifecycle, config, log, ...stored, metrics, audit, recorder, ...homeserver };
}
