import { z } from "zod";
import { userId as userIdSchema } from "../../admin/erasure-routes.js";
import { ADMIN_PREFIX, parseBody } from "../../admin/server.js";
import { type App, federationOptions } from "../../app/app.js";
import { isRoomId } from "../../matrix/ids.js";
import { probeUser } from "../../probe/prober.js";
import { Leases } from "../../store/leases.js";
import { initMeta } from "../../store/meta.js";
import { ProbeStore } from "../../store/probes.js";
import { Loop } from "../../util/loop.js";

const LONGEST_PAUSE_MS = 60_000;

const orderSchema = z.strictObject({
  user_id: userIdSchema,
  rooms: z.array(z.string().refine(isRoomId, "must be a room ID, which starts with !")).default([]),
  max_events: z.int().min(1).default(10_000),
});

export function attach(app: App): void {
  app.admin.post(`${ADMIN_PREFIX}/probe`, (request, reply) => {
    const { user_id: userId, rooms: extraRooms, max_events: maxEvents } = parseBody(orderSchema, request.body);
    const left = new AbortController();
    reply.raw.once("close", () => left.abort());
    const order = { hash: app.registry.hashOf(userId), userId, extraRooms, maxEvents, signal: left.signal };
    return probeUser(app, federationOptions(app), order);
  });
  if (app.serving && app.config.probe.interval > 0) app.background(schedule(app));
}

/** The last run is in the store, so that restarts neither repeat it nor put it off, and replicas take turns. */
function schedule(app: App): Loop {
  const { interval } = app.config.probe;
  const probes = new ProbeStore(app.db);
  const firstStart = async () => Number(await initMeta(app.db, "probe_first_scheduled_at", String(Date.now())));
  const isDue = async () => Date.now() - ((await probes.lastRun()) ?? (await firstStart())) >= interval;
  return new Loop({
    name: "probe",
    interval: Math.min(interval, LONGEST_PAUSE_MS),
    log: app.log,
    async run(stopped) {
      if (app.readiness().length > 0 || !(await isDue())) return;
      await new Leases(app.db).run("probe", async (lost) => {
        if (!(await isDue())) return;
        const signal = AbortSignal.any([stopped, lost]);
        for (const hash of await probes.due(app.config.probe.users_per_run)) await probeOne(app, probes, hash, signal);
        await probes.ranAt(Date.now());
      });
    },
  });
}

async function probeOne(app: App, probes: ProbeStore, hash: string, signal: AbortSignal): Promise<void> {
  const { log, config } = app;
  try {
    const sealed = (await app.erasures.get(hash))?.sealed_id;
    const userId = sealed ? app.secrets.unseal(sealed) : undefined;
    const order = { hash, userId, maxEvents: config.probe.events_per_room, signal };
    for (const { room_id: room, outcome, findings, error } of (await probeUser(app, federationOptions(app), order))
      .rooms) {
      if (findings.length === 0 && outcome !== "incomplete") continue;
      const level = config.mode === "observe" || outcome === "exposed" ? "info" : "warn";
      log[level]({ user: hash, room, outcome, findings, reason: error }, "A probed room is not clean");
    }
  } catch (err) {
    signal.throwIfAborted();
    log.warn({ err, user: hash }, "A user could not be probed");
    // Recorded, so that one user cannot hold up the queue.
    await probes.record(hash, "incomplete", Date.now());
  }
}
