import { X509Certificate } from "node:crypto";
import { accessSync, constants, existsSync } from "node:fs";
import { dirname } from "node:path";
import { z } from "zod";
import { loadAdminClient, loadSigningKey } from "../app/credentials.js";
import { loadNotice } from "../client/consent/notice.js";
import type { Config } from "../config/schema.js";
import { checkConsentListener } from "../config/sections/client.js";
import { HomeserverError } from "../homeserver/admin-client.js";
import { FederationClient } from "../homeserver/federation-client.js";
import { Upstream } from "../homeserver/upstream.js";
import { Buffers } from "../http/buffers.js";
import { MIB } from "../http/wire.js";
import type { SigningKey } from "../matrix/signing.js";
import { Dialer } from "../remote/dialer.js";
import { secretPath } from "../store/secrets.js";
import { openStore, sqlitePath } from "../store/store.js";
import { messageOf, OperatorError } from "../util/errors.js";
import { readTokenFile } from "../util/operator-file.js";
import { loadTls } from "../util/tls.js";

export interface CheckResult {
  readonly name: string;
  readonly status: "ok" | "warning" | "failed" | "skipped";
  readonly message: string;
}

type Finding = string | { warning: string };

const LIMITS = { timeoutMs: 15_000, maxBodyBytes: 1 << 20 };
const keyDocument = z.object({
  server_name: z.string(),
  verify_keys: z.record(z.string(), z.object({ key: z.string() })),
});

/** Tests a set-up without changing the homeserver. Each failure's message names its fix. */
export async function runChecks(config: Config): Promise<CheckResult[]> {
  const results: CheckResult[] = [];
  async function check(name: string, test: () => Finding | Promise<Finding>, possible = true): Promise<boolean> {
    let result: CheckResult = { name, status: "skipped", message: "Mend the failure above first." };
    try {
      const finding = possible ? await test() : undefined;
      if (typeof finding === "string") result = { name, status: "ok", message: finding };
      else if (finding) result = { name, status: "warning", message: finding.warning };
    } catch (error) {
      result = { name, status: "failed", message: messageOf(error) };
    }
    results.push(result);
    return result.status === "ok";
  }

  const upstream = new Upstream(config.homeserver.url, LIMITS);
  const key = () => loadSigningKey(config);
  await check("config", () => checkConfig(config));
  await check("store", () => checkStore(config));
  for (const [name, listener] of Object.entries(config.listen)) {
    const paths = listener?.tls;
    if (paths) await check(`${name} certificate`, () => checkCertificate(loadTls(paths).cert));
  }
  const readable = await check("signing key", () => `Read ${key().id}.`);
  const reachable = await check("homeserver", () => checkHomeserver(config, upstream));
  const published = await check("published key", () => checkKey(config, upstream, key()), readable && reachable);
  await check("signed request", () => checkSignedRequest(config, upstream, key()), published);
  await check("admin token", () => checkAdminToken(config), reachable);
  await upstream.close();
  return results;
}

/** Reads the files that `lethe serve` would, and that no other check covers. */
function checkConfig(config: Config): Finding {
  checkConsentListener(config);
  if (config.consent) loadNotice(config.consent.notice_path);
  for (const { hs_token_path: path } of config.notices.appservices) readTokenFile(path, "appservice's hs_token");
  // It reads outbound.extra_ca_paths.
  new Dialer(config.outbound);
  if (config.mode === "enforce") return "Valid.";
  return { warning: "Valid, but observe mode hides nothing. Set mode: enforce when ready." };
}

async function checkStore(config: Config): Promise<Finding> {
  const { data_dir: dataDir, database_url: url } = config;
  if (url || existsSync(secretPath(dataDir)) || existsSync(sqlitePath(dataDir))) {
    const store = await openStore(config);
    await store.close();
    return `Opened ${url ? "PostgreSQL" : sqlitePath(dataDir)}, and the secret fits.`;
  }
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

function checkCertificate(pem: string): Finding {
  const { validTo } = new X509Certificate(pem);
  if (Date.parse(validTo) < Date.now()) throw new OperatorError(`It expired on ${validTo}. Renew it.`);
  return `Valid until ${validTo}.`;
}

async function publishedKeys({ homeserver: { url }, server_name: serverName }: Config, upstream: Upstream) {
  const { status, body } = await upstream
    .fetch({ method: "GET", path: "/_matrix/key/v2/server", headers: ["host", serverName] })
    .catch(() => {
      throw new OperatorError(`Cannot reach ${url}. Start the homeserver, or correct homeserver.url.`);
    });
  try {
    return keyDocument.parse(JSON.parse(body.toString()));
  } catch {
    throw new OperatorError(
      `${url} answered ${status} without server keys. Point homeserver.url at the homeserver's own listener, ` +
        'and give that listener the "federation" resource.',
    );
  }
}

async function checkHomeserver(config: Config, upstream: Upstream): Promise<Finding> {
  const { server_name: name } = await publishedKeys(config, upstream);
  if (name === config.server_name) return `${config.homeserver.url} is ${name}.`;
  throw new OperatorError(`The homeserver calls itself ${name}, not ${config.server_name}. Correct server_name.`);
}

async function checkKey(config: Config, upstream: Upstream, key: SigningKey): Promise<Finding> {
  const { verify_keys: keys } = await publishedKeys(config, upstream);
  if (keys[key.id]?.key === key.publicKey) return `The homeserver publishes ${key.id}.`;
  throw new OperatorError(
    `The homeserver does not publish this key; it has ${Object.keys(keys).join(", ")}. ` +
      "Point signing_key_path at the key file that the homeserver uses now.",
  );
}

async function checkSignedRequest(config: Config, upstream: Upstream, key: SigningKey): Promise<Finding> {
  const client = new FederationClient({
    upstream,
    serverName: config.server_name,
    key,
    buffers: new Buffers(MIB, MIB),
  });
  // No such event exists, so "not found" shows that the signature was accepted.
  const { status, body } = await client.request("GET", `/_matrix/federation/v1/event/%24${"A".repeat(43)}`);
  if (status === 404 && !body.includes("M_UNRECOGNIZED")) return "The homeserver accepts requests that Lethe signs.";
  const advice: Record<number, string> = {
    401: "Check signing_key_path, and that nothing between Lethe and the homeserver rewrites paths.",
    403: `If it has a federation_domain_whitelist, add ${config.server_name} to it.`,
    404: 'Give the listener at homeserver.url the "federation" resource.',
    429: "Raise rc_federation in its config.",
  };
  throw new OperatorError(`The homeserver answered ${status}. ${advice[status] ?? "Its log should say why."}`);
}

async function checkAdminToken(config: Config): Promise<Finding> {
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
      404: 'It needs Synapse, with the "client" resource on the listener at homeserver.url. Otherwise remove admin_token_path.',
    };
    const status = error instanceof HomeserverError ? error.status : 0;
    throw new OperatorError(`${messageOf(error)}. ${advice[status] ?? "Its log should say why."}`);
  } finally {
    await admin.close();
  }
}
