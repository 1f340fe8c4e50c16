import { join } from "node:path";
import { Downloads } from "../export/downloads.js";
import { type ExporterDeps, exportUser } from "../export/exporter.js";
import { ConsentStore } from "../store/consents.js";
import { ExportRequestStore } from "../store/export-requests.js";
import { readTokenFile } from "../util/operator-file.js";
import { needsAdminToken } from "./credentials.js";
import type { Foundation } from "./foundation.js";

export function exporterDeps({ config, upstream, registry, erasures, db }: Foundation): ExporterDeps {
  const path = config.homeserver.admin_token_path;
  if (path === undefined) throw needsAdminToken("An export");
  return {
    upstream,
    registry,
    erasures,
    consents: new ConsentStore(db),
    adminToken: readTokenFile(path, "admin token"),
  };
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
    write: (userId, options) => exportUser(exporterDeps(base), userId, options),
    onOutcome: (outcome) => exports.inc({ outcome }),
  });
}
