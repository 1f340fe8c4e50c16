import type { Config } from "../config/schema.js";
import { AdminClient } from "../homeserver/admin-client.js";
import { AdminToken } from "../homeserver/admin-token.js";
import { MasClient } from "../homeserver/mas-client.js";
import { parseSigningKeys, type SigningKey } from "../matrix/signing.js";
import { messageOf, OperatorError } from "../util/errors.js";
import { readOperatorFile, readTokenFile } from "../util/operator-file.js";

/** The first key in the file, which is the one that the homeserver signs with. */
export function loadSigningKey({ signing_key_path: path }: Config): SigningKey {
  const text = readOperatorFile(path, "signing key");
  try {
    const [key] = parseSigningKeys(text);
    if (!key) throw new Error("it holds no key");
    return key;
  } catch (error) {
    throw new OperatorError(
      `Cannot use the signing key ${path}: ${messageOf(error)}. Point signing_key_path at the homeserver's own key file.`,
    );
  }
}

/** Where the homeserver's client and admin APIs are. */
export const clientUrl = ({ homeserver }: Config) => homeserver.client_url ?? homeserver.url;

export function loadAdminClient(config: Config): AdminClient | undefined {
  const path = config.homeserver.admin_token_path;
  if (path === undefined) return undefined;
  return new AdminClient(clientUrl(config), new AdminToken(() => readTokenFile(path, "admin token")));
}

export function loadMasClient({ homeserver: { mas } }: Config): MasClient | undefined {
  if (!mas) return undefined;
  const clientSecret = () => readTokenFile(mas.client_secret_path, "MAS client secret");
  // A secret that cannot be read is to stop the start, not the first erasure.
  clientSecret();
  const tokenUrl = mas.token_url ?? `${mas.url}/oauth2/token`;
  return new MasClient({ url: mas.url, tokenUrl, clientId: mas.client_id, clientSecret });
}

export const needsAdminToken = (what: string) =>
  new OperatorError(`${what} needs Synapse's admin API. Set homeserver.admin_token_path.`);
