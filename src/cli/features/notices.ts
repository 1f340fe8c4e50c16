import { Gauge } from "prom-client";
import type { App } from "../../app/app.js";
import { shareReads } from "../../audit/store-gauges.js";
import { Courier } from "../../erasure/notices/courier.js";
import { NoticeQueue } from "../../erasure/notices/queue.js";
import { describeNotices } from "../../erasure/notices/report.js";
import { noticeStep } from "../../erasure/steps/notices.js";
import { acceptNotices } from "../../proxy/handlers/erasure-notice.js";
import { NOTICE_STATES, NoticeStore } from "../../store/notices.js";

export function attach(app: App): void {
  const { config, reports } = app;
  const notices = new NoticeStore(app.db);
  app.steps.add(noticeStep(app));
  reports.addNotes(async (hash) => describeNotices(await notices.of(hash), config.notices.give_up_after));
  reports.acknowledgedBy = async (hash) =>
    (await notices.of(hash)).filter(({ state }) => state === "acknowledged").map(({ recipient }) => recipient);
  if (!app.serving) return;

  if (config.notices.accept) app.federationHooks.add("erasure_notice", acceptNotices(app));
  registerGauge(app, notices);
  if (!config.notices.send || config.mode === "observe") return;
  const courier = new Courier(config, app.key);
  const queue = new NoticeQueue(app, courier);
  app.onStart(() => queue.start());
  app.onStop(() => queue.stop().then(() => courier.close()));
}

function registerGauge({ metrics }: App, notices: NoticeStore): void {
  const count = shareReads(() => notices.countByState());
  const gauge: Gauge = new Gauge({
    name: "lethe_notices",
    help: "Erasure notices to other servers and to bridges, by state.",
    labelNames: ["state"],
    registers: [metrics.registry],
    async collect() {
      const counts = await count();
      for (const state of NOTICE_STATES) gauge.set({ state }, counts.get(state) ?? 0);
    },
  });
}
