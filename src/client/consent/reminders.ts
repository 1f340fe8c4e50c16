import { z } from "zod";
import type { Registry } from "../../erasure/registry.js";
import { type AdminClient, HomeserverError } from "../../homeserver/admin-client.js";
import { OperatorError } from "../../util/errors.js";
import type { Consent } from "./consent.js";

export interface Reminders {
  /** In a dry run, those who would be. */
  readonly reminded: string[];
  readonly reminded_before: number;
  readonly failed: { user_id: string; error: string }[];
}

export interface ReminderOptions {
  readonly again?: boolean;
  readonly dryRun?: boolean;
}

/** Sends their link to each active user who has neither agreed to the current notice nor withdrawn from it. */
export async function sendReminders(
  { consent, admin, registry }: { consent: Consent; admin: AdminClient; registry: Registry },
  { again, dryRun }: ReminderOptions,
): Promise<Reminders> {
  const { version } = consent.settings;
  const result = { reminded: [] as string[], reminded_before: 0, failed: [] as Reminders["failed"] };
  for await (const userId of activeUsers(admin)) {
    const hash = consent.hashOf(userId);
    // A notice would make a new room with the user's ID in it.
    if (registry.findByHash(hash)?.lifted === false || (await consent.agreementOf(userId))) continue;
    if (!again && (await consent.store.wasReminded(hash, version))) {
      result.reminded_before++;
      continue;
    }
    try {
      if (await consent.isExempt(userId)) continue;
      if (!dryRun) {
        await sendNotice(admin, userId, consent.linkFor(userId));
        await consent.store.markReminded(hash, version);
      }
      result.reminded.push(userId);
    } catch (error) {
      if (!(error instanceof HomeserverError) || error.status === 0) throw error;
      if (error.status === 400 && result.reminded.length === 0) {
        throw new OperatorError(`${error.message}. Is server_notices set in the homeserver's config?`);
      }
      result.failed.push({ user_id: userId, error: error.message });
    }
  }
  return result;
}

async function* activeUsers(admin: AdminClient): AsyncGenerator<string> {
  for (let from = 0; ; ) {
    const { accounts, more } = await admin.listAccounts(false, from, undefined, { guests: false });
    yield* accounts.map(({ name }) => name);
    if (!more) return;
    from += accounts.length;
  }
}

async function sendNotice(admin: AdminClient, userId: string, link: string): Promise<void> {
  const body = `To go on sending messages, please read and agree to this server's privacy notice: ${link}`;
  await admin.call({
    action: "send a server notice",
    method: "POST",
    path: "/_synapse/admin/v1/send_server_notice",
    body: { user_id: userId, content: { msgtype: "m.text", body } },
    answer: z.object({}),
  });
}
