import type { App } from "../app/app.js";
import type { Config } from "../config/schema.js";
import type { ExporterDeps } from "../export/exporter.js";
import { serverOf } from "../matrix/ids.js";
import { ConsentStore } from "../store/consents.js";
import { OperatorError } from "../util/errors.js";
import { readTokenFile } from "../util/operator-file.js";
import { checkUserId } from "./user-list.js";

export function checkLocalUserId(text: string, { server_name: serverName }: Config): string {
  const userId = checkUserId(text);
  if (serverOf(userId) !== serverName) throw new OperatorError(`${userId} is not a user of ${serverName}.`);
  return userId;
}

export const needsAdminToken = (what: string) =>
  new OperatorError(`${what} needs Synapse's admin API. Set homeserver.admin_token_path.`);

export function exporterDeps({ config, upstream, registry, erasures, db }: App): ExporterDeps {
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

export function checkConsentListener({ consent, listen }: Config): void {
  if (!consent || listen.client) return;
  throw new OperatorError("consent needs listen.client, through which messages are checked.");
}
