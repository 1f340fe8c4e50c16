import { loadAdminClient, loadMasClient, needsAdminToken } from "../../app/credentials.js";
import type { Config } from "../../config/schema.js";
import { Accounts, MasCredentialsMissing } from "../../homeserver/accounts.js";
import { HomeserverError } from "../../homeserver/admin-client.js";
import { MAS } from "../../homeserver/mas-client.js";
import { messageOf, OperatorError } from "../../util/errors.js";
import type { Finding } from "./check.js";

export async function checkAdminToken(config: Config): Promise<Finding> {
  const admin = loadAdminClient(config);
  if (!admin) {
    return { warning: "None is set, so erasures made on the homeserver are not noticed, and deleting is left to you." };
  }
  try {
    await admin.listAccounts(true, 0, AbortSignal.timeout(60_000));
    return "Synapse's admin API accepts it.";
  } catch (error) {
    const advice: Record<number, string> = {
      401: "Put a current access token of a server admin in the file at homeserver.admin_token_path.",
      403: "That account is not a server admin. Make it one, or use an admin's token.",
      404:
        'Set homeserver.client_url to the listener that has the "client" resource. ' +
        "If the homeserver has no Synapse admin API, remove admin_token_path.",
    };
    const status = error instanceof HomeserverError ? error.status : 0;
    throw new OperatorError(`${messageOf(error)}. ${advice[status] ?? "Its log should say why."}`);
  } finally {
    await admin.close();
  }
}

/** Whether Lethe can close an account, wherever it is held. */
export async function checkAccounts(config: Config): Promise<Finding> {
  const mas = loadMasClient(config);
  const admin = loadAdminClient(config);
  if (!admin) throw needsAdminToken("homeserver.mas");
  const accounts = new Accounts(admin, mas);
  try {
    if (!(await accounts.usesMas())) {
      return mas
        ? { warning: `homeserver.mas is set, but the homeserver does not use ${MAS}.` }
        : "The homeserver holds them.";
    }
    await accounts.check();
    return `${MAS} holds them, and accepts Lethe's credentials.`;
  } catch (error) {
    if (!(error instanceof MasCredentialsMissing)) throw error;
    return { warning: `${error.message} Until then, closing an account is left to you.` };
  } finally {
    await Promise.all([admin.close(), mas?.close()]);
  }
}

/** Under MAS, users close their accounts there, and it erases unless it is told not to. */
export async function checkPolledErasures(config: Config): Promise<Finding> {
  const admin = loadAdminClient(config);
  try {
    if (!admin || !(await new Accounts(admin, undefined).usesMas())) return "They are carried out in full.";
    return {
      warning:
        `${MAS} erases on every deactivation by default. With complete_polled_erasures, ` +
        "each of those has its uploads deleted and its abandoned rooms purged.",
    };
  } finally {
    await admin?.close();
  }
}
