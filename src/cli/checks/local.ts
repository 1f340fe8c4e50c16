import { X509Certificate } from "node:crypto";
import { accessSync, constants, existsSync } from "node:fs";
import { dirname } from "node:path";
import { loadNotice } from "../../client/consent/notice.js";
import type { UnknownVariable } from "../../config/environment.js";
import type { Config } from "../../config/schema.js";
import { checkConsentListener } from "../../config/sections/client.js";
import { Dialer } from "../../remote/dialer.js";
import { readSecrets, secretPath } from "../../store/secrets.js";
import { openStore, sqlitePath } from "../../store/store.js";
import { OperatorError } from "../../util/errors.js";
import { readTokenFile } from "../../util/operator-file.js";
import type { Finding } from "./check.js";

/** Reads the files that `lethe serve` would, and that no other check covers. */
export function checkConfig(config: Config): Finding {
  checkConsentListener(config);
  if (config.consent) loadNotice(config.consent.notice_path);
  for (const { hs_token_path: path } of config.notices.appservices) readTokenFile(path, "appservice's hs_token");
  // It reads outbound.extra_ca_paths.
  new Dialer(config.outbound);
  if (config.mode === "enforce") return "Valid.";
  return { warning: "Valid, but observe mode hides nothing. Set mode: enforce when ready." };
}

export async function checkStore(config: Config): Promise<Finding> {
  const { data_dir: dataDir, database_url: url } = config;
  if (url || existsSync(secretPath(dataDir)) || existsSync(sqlitePath(dataDir))) {
    const store = await openStore(config);
    await store.close();
    return `Opened ${url ? "PostgreSQL" : sqlitePath(dataDir)}, and the secret fits.`;
  }
  readSecrets(dataDir, config.secret_path);
  // Making it now could leave it owned by whoever runs the check, and closed to the service.
  let parent = dataDir;
  while (!existsSync(parent)) parent = dirname(parent);
  try {
    accessSync(`${parent}/.`, constants.W_OK);
  } catch {
    throw new OperatorError(`${parent} is not a directory that this user can write to. Change data_dir, or its owner.`);
  }
  return `It will be made in ${dataDir} at the first start.`;
}

export function checkCertificate(pem: string): Finding {
  const { validTo } = new X509Certificate(pem);
  if (Date.parse(validTo) < Date.now()) throw new OperatorError(`It expired on ${validTo}. Renew it.`);
  return `Valid until ${validTo}.`;
}

export function checkVariable({ name, nearest }: UnknownVariable): Finding {
  return { warning: `${name} sets nothing. Did you mean ${nearest}?` };
}

/** Any server that had a user in a room may say that the user is erased. */
export function checkNotices({ notices, pinned_rooms: usual }: Config): Finding {
  if (!notices.accept) return "Other servers' erasure notices are not accepted.";
  if ((notices.pinned_rooms ?? usual) === "redact") return "No other server's erasure notice can close a room.";
  return {
    warning:
      "Another server can close one of your rooms to new servers, by erasing a user of its own who had power there. " +
      "To prevent that, set notices.pinned_rooms: redact.",
  };
}
