import type { Accounts } from "../homeserver/accounts.js";
import { MAS } from "../homeserver/mas-client.js";
import type { Logger } from "../util/log.js";

/** Under MAS the homeserver has no deactivation route, so the client listener never sees a user ask to be erased. */
export async function warnOfMas(accounts: Accounts | undefined, log: Logger): Promise<void> {
  if (!(await accounts?.usesMas().catch(() => false))) return;
  log.warn(
    `Users deactivate their accounts in ${MAS}, not through listen.client. Their erasures are found by polling, ` +
      "and go beyond hiding only with homeserver.complete_polled_erasures",
  );
}
