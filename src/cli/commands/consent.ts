import type { Command } from "commander";
import { type App, withApp } from "../../app/app.js";
import { needsAdminToken } from "../../app/credentials.js";
import { Consent } from "../../client/consent/consent.js";
import { type ReminderOptions, sendReminders } from "../../client/consent/reminders.js";
import { consentReport } from "../../client/consent/routes.js";
import { HomeserverError } from "../../homeserver/admin-client.js";
import { OperatorError } from "../../util/errors.js";
import { counted } from "../../util/wording.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print } from "../output.js";
import { checkLocalUserId } from "../user-id.js";

type Options = ConfigOption & JsonOption;

export function register(program: Command): void {
  const consent = program.command("consent").description("see who has agreed to the privacy notice, and ask the rest");

  addDataCommand(consent, "status [user]", "count agreements, or show one user's record and link").action(
    (user: string | undefined, options: Options) =>
      withConsent(options, (rules, app) =>
        user === undefined ? showCounts(rules, options) : showUser(rules, app, user, options),
      ),
  );

  addDataCommand(consent, "remind", "send their link, as a server notice, to users who have not agreed")
    .option("--again", "also to those who were sent it before")
    .option("--dry-run", "list them and send nothing")
    .action((options: Options & ReminderOptions) => withConsent(options, (rules, app) => remind(rules, app, options)));
}

async function withConsent(options: Options, work: (consent: Consent, app: App) => Promise<void>): Promise<void> {
  const config = await configOf(options);
  const settings = config.consent;
  if (!settings) throw new OperatorError("Consent is off. Add a consent section to the config.");
  await withApp(config, (app) => work(new Consent(settings, app), app)).catch((error: unknown) => {
    throw error instanceof HomeserverError ? new OperatorError(`${error.message}. It is safe to try again.`) : error;
  });
}

async function showCounts({ store, settings: { version } }: Consent, options: Options): Promise<void> {
  print(options, { version, ...(await store.counts(version)) }, ({ agreed, outdated, withdrawn }) => [
    `Version ${version}: ${agreed} agreed, ${outdated} agreed to another version only, ${withdrawn} withdrew.`,
  ]);
}

async function showUser(consent: Consent, { config, adminClient }: App, user: string, options: Options): Promise<void> {
  const userId = checkLocalUserId(user, config);
  if (adminClient && !(await adminClient.account(userId))) {
    throw new OperatorError(`The homeserver has no account ${userId}.`);
  }
  print(options, await consentReport(consent, userId), ({ version, agreed, exempt, history, consent_uri: link }) => [
    `${userId} has ${agreed ? "agreed" : "not agreed"} to version ${version}${exempt ? ", and is exempt" : ""}.`,
    ...history.map(
      (past) =>
        `  ${past.version}: agreed ${past.agreed_at}${past.withdrawn_at ? `, withdrew ${past.withdrawn_at}` : ""}`,
    ),
    `Their link, for them alone: ${link}`,
  ]);
}

async function remind(consent: Consent, app: App, options: Options & ReminderOptions): Promise<void> {
  const { adminClient: admin, registry, config } = app;
  if (!admin) throw needsAdminToken("Sending server notices");
  if (config.mode === "observe" && !options.dryRun) {
    throw new OperatorError("Lethe sends nothing in observe mode. Use --dry-run, or set mode: enforce.");
  }
  const result = await sendReminders({ consent, admin, registry }, options);
  print(options, result, ({ reminded, reminded_before: before, failed }) => [
    ...(options.dryRun ? reminded : []),
    `${options.dryRun ? "Would send" : "Sent"} the link to ${counted(reminded.length, "user")}.`,
    ...(before > 0 ? [`${before} had been sent it before; --again includes them.`] : []),
    ...failed.map(({ user_id, error }) => `Failed for ${user_id}: ${error}.`),
  ]);
  if (result.failed.length > 0) process.exitCode = 1;
}
