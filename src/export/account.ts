import { type Accounts, MasCredentialsMissing } from "../homeserver/accounts.js";
import { HomeserverError } from "../homeserver/admin-client.js";
import { MAS } from "../homeserver/mas-client.js";
import { arrayAt, type JsonObject } from "../matrix/json.js";
import type { Agreement } from "../store/consents.js";
import type { ExportJob } from "./job.js";
import { noteFailure } from "./manifest.js";
import { isoTime } from "./spreadsheet.js";

/** By name, since some releases put the password's hash in the same answer. */
const ACCOUNT_FIELDS = ["creation_ts", "last_seen_ts", "user_type", "admin", "deactivated", "erased"];

const pick = (object: JsonObject, keys: readonly string[]) =>
  Object.fromEntries(keys.map((key) => [key, object[key] ?? null]));

export async function addAccount(
  job: ExportJob,
  account: JsonObject,
  agreements: readonly Agreement[],
  accounts: Accounts,
): Promise<void> {
  const { userId, source, archive, manifest } = job;
  const custom = await source.profile(userId).catch((error: unknown) => {
    if (error instanceof HomeserverError && error.status === 404) return undefined;
    return noteFailure(manifest, "Custom profile fields", error);
  });
  await archive.addJson("profile.json", {
    user_id: userId,
    profile: { ...pick(account, ["displayname", "avatar_url"]), ...custom },
    account: pick(account, ACCOUNT_FIELDS),
  });
  const devices = await source.devices(userId).catch((error) => noteFailure(manifest, "Devices", error));
  await archive.addJson("devices.json", devices ?? []);
  await archive.addJson("third_party_ids.json", {
    addresses: arrayAt(account, "threepids") ?? [],
    single_sign_on: arrayAt(account, "external_ids") ?? [],
    ...(await heldByMas(job, accounts)),
  });
  await archive.addJson("consent.json", {
    agreements: agreements.map(readableAgreement),
    homeserver: { version: account.consent_version ?? null, agreed_at: isoTime(account.consent_ts) },
  });

  if (account.deactivated) {
    manifest.not_included.push({
      what: "Devices, email addresses and phone numbers",
      why: "The homeserver deleted them when the account was deactivated.",
    });
  }
  if (account.erased) {
    manifest.not_included.push({
      what: "Display name, avatar and other profile fields, in the profile and in membership events",
      why: "The homeserver deleted them when the account was erased.",
    });
  }
}

/** Under MAS the homeserver has no single sign-on identity of the user's, and only copies of their addresses. */
async function heldByMas({ userId, manifest }: ExportJob, accounts: Accounts) {
  const what = `The email addresses and single sign-on identities in ${MAS}`;
  try {
    const held = await accounts.identifiers(userId);
    if (!held) return undefined;
    manifest.not_included.push({ what: `The record of sign-ins in ${MAS}`, why: "Your account page there shows it." });
    return {
      authentication_service: {
        addresses: held["user-emails"].map(({ attributes }) => attributes),
        single_sign_on: held["upstream-oauth-links"].map(({ attributes }) => attributes),
      },
    };
  } catch (error) {
    if (!(error instanceof MasCredentialsMissing)) return noteFailure(manifest, what, error);
    manifest.not_included.push({ what, why: "Lethe has no credentials for it. Ask the server's operator." });
    return undefined;
  }
}

export function readableAgreement({ version, agreed_at, withdrawn_at }: Agreement) {
  return { version, agreed_at: isoTime(agreed_at), withdrawn_at: isoTime(withdrawn_at) };
}
