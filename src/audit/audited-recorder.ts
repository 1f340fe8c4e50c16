import type { AuditLog } from "./log.js";
import type { Metrics } from "./metrics.js";
import type { Recorder } from "./recorder.js";

/** Observe mode refuses and hides nothing, so its refusals and exposures are counted but not logged as facts. */
export function createRecorder(metrics: Metrics, audit: AuditLog, mode: "enforce" | "observe"): Recorder {
  const { requests } = metrics;
  return {
    request: (endpoint, status, seconds) => requests.add(endpoint, status, seconds),
    events: (fate, count) => metrics.events.inc({ fate }, count),
    lastCheckBlock: (endpoint) => metrics.lastCheckBlock(endpoint),
    async exposure(exposure) {
      if (mode === "observe" || (await audit.appendExposure(exposure)))
        metrics.exposures.inc({ reason: exposure.reason });
    },
    async refusal(refusal) {
      metrics.refusals.inc();
      if (mode === "enforce") await audit.appendRefusal(refusal);
    },
  };
}
