import { loadSigningKey } from "../../app/credentials.js";
import { unknownVariables } from "../../config/environment.js";
import type { Config } from "../../config/schema.js";
import { Upstream } from "../../homeserver/upstream.js";
import { loadTls } from "../../util/tls.js";
import { checkAccounts, checkAdminToken, checkPolledErasures } from "./accounts.js";
import { CHECK_LIMITS, type CheckResult, type Finding, resultOf } from "./check.js";
import {
  checkClientApi,
  checkHomeserver,
  checkKey,
  checkKeySource,
  checkMedia,
  checkSignedRequest,
} from "./homeserver.js";
import { checkCertificate, checkConfig, checkNotices, checkStore, checkVariable } from "./local.js";
import { checkPublicRoutes } from "./public-routes.js";

const skipped = (name: string): CheckResult => ({ name, status: "skipped", message: "Mend the failure above first." });

/** Tests a set-up without changing the homeserver. Each failure's message names its fix. */
export async function runChecks(config: Config, publicOrigins: readonly string[] = []): Promise<CheckResult[]> {
  const results: CheckResult[] = [];
  async function check(name: string, test: () => Finding | Promise<Finding>, possible = true): Promise<boolean> {
    const result = possible ? await resultOf(name, test) : skipped(name);
    results.push(result);
    return result.status === "ok";
  }

  await check("config", () => checkConfig(config));
  // A path in the config may name a variable of the operator's choosing.
  const unused = unknownVariables(process.env).filter(({ name }) => !JSON.stringify(config).includes(`"$${name}"`));
  for (const variable of unused) await check("environment", () => checkVariable(variable));
  await check("notices", () => checkNotices(config));
  await check("store", () => checkStore(config));
  for (const [name, listener] of Object.entries(config.listen)) {
    const paths = listener?.tls;
    if (paths) await check(`${name} certificate`, () => checkCertificate(loadTls(paths).cert));
  }
  const key = () => loadSigningKey(config);
  const readable = await check("signing key", () => `Read ${key().id}.`);

  const upstream = new Upstream(config.homeserver.url, CHECK_LIMITS);
  const reachable = await check("homeserver", () => checkHomeserver(config, upstream));
  const published = await check("published key", () => checkKey(config, upstream, key()), readable && reachable);
  await check("signed request", () => checkSignedRequest(config, upstream, key()), published);
  await check("other servers' keys", () => checkKeySource(config, upstream), reachable);
  await check("media", () => checkMedia(config, upstream), reachable);
  await upstream.close();

  const { client_url: clientUrl, mas, complete_polled_erasures: completesPolled } = config.homeserver;
  if (clientUrl || config.listen.client) await check("client API", () => checkClientApi(config), reachable);
  const hasAdmin = await check("admin token", () => checkAdminToken(config), reachable);
  const lacksOnlyToken = mas !== undefined && config.homeserver.admin_token_path === undefined;
  if (hasAdmin || lacksOnlyToken) await check("accounts", () => checkAccounts(config));
  if (hasAdmin && completesPolled) await check("polled erasures", () => checkPolledErasures(config));

  for (const origin of publicOrigins) {
    results.push(...(readable ? await checkPublicRoutes(config, key(), origin) : [skipped("public")]));
  }
  return results;
}
