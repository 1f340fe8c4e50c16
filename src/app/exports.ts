import { join } from "node:path";
import { Downloads } from "../export/downloads.js";
import type { ExporterDeps } from "../export/exporter.js";
import { ConsentStore } from "../store/consents.js";
import { ExportRequestStore } from "../store/export-requests.js";
import { needsAdminToken } from "./credentials.js";
import type { Foundation } from "./foundation.js";

export function exporterDeps(base: Foundation): ExporterDeps {
  const { clientUpstream: upstream, adminClient, accounts, registry, erasures, db } = base;
  if (!adminClient || !accounts) throw needsAdminToken("An export");
  return { upstream, adminToken: adminClient.token, accounts, registry, erasures, consents: new ConsentStore(db) };
}

export function createDownloads(base: Foundation): Downloads {
  const help = "Export files made at users' own request, by outcome.";
  const exports = base.metrics.counter("lethe_exports_total", help, "outcome", ["ready", "failed"]);
  return new Downloads({
    directory: join(base.config.data_dir, "exports"),
    limits: base.config.export,
    requests: new ExportRequestStore(base.db),
    secrets: base.secrets,
    log: base.log,
    write: async (userId, options) => {
      const { exportUser } = await import("../export/exporter.js");
      return exportUser(exporterDeps(base), userId, options);
    },
    onOutcome: (outcome) => exports.inc({ outcome }),
  });
}
