import type { ErasureContext } from "../erasure/context.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { Leases } from "../store/leases.js";
import { initMeta } from "../store/meta.js";
import { ProbeStore } from "../store/probes.js";
import { Loop } from "../util/loop.js";
import { probeUser } from "./prober.js";

const LONGEST_PAUSE_MS = 60_000;

/** The last run is in the store, so that restarts neither repeat it nor put it off, and replicas take turns. */
export function probeSchedule(context: ErasureContext, proxy: ProxyDeps, isReady: () => boolean): Loop {
  const { interval } = context.config.probe;
  const probes = new ProbeStore(context.store.db);
  const firstStart = async () =>
    Number(await initMeta(context.store.db, "probe_first_scheduled_at", String(Date.now())));
  const isDue = async () => Date.now() - ((await probes.lastRun()) ?? (await firstStart())) >= interval;
  return new Loop({
    name: "probe",
    interval: Math.min(interval, LONGEST_PAUSE_MS),
    log: context.log,
    async run(stopped) {
      if (!isReady() || !(await isDue())) return;
      await new Leases(context.store.db).run("probe", async (lost) => {
        if (!(await isDue())) return;
        const signal = AbortSignal.any([stopped, lost]);
        for (const hash of await probes.due(context.config.probe.users_per_run))
          await probeOne(context, proxy, hash, signal);
        await probes.ranAt(Date.now());
      });
    },
  });
}

async function probeOne(context: ErasureContext, proxy: ProxyDeps, hash: string, signal: AbortSignal): Promise<void> {
  const { log, config } = context;
  try {
    const sealed = (await context.erasures.get(hash))?.sealed_id;
    const userId = sealed ? context.store.secrets.unseal(sealed) : undefined;
    const order = { hash, userId, maxEvents: config.probe.events_per_room, signal };
    for (const { room_id: room, outcome, findings, error } of (await probeUser(context, proxy, order)).rooms) {
      if (findings.length === 0 && outcome !== "incomplete") continue;
      const level = config.mode === "observe" || outcome === "exposed" ? "info" : "warn";
      log[level]({ user: hash, room, outcome, findings, reason: error }, "A probed room is not clean");
    }
  } catch (err) {
    signal.throwIfAborted();
    log.warn({ err, user: hash }, "A user could not be probed");
    // Recorded, so that one user cannot hold up the queue.
    await new ProbeStore(context.store.db).record(hash, "incomplete", Date.now());
  }
}
