import type { Config } from "../config/schema.js";
import { AdminClient } from "../homeserver/admin-client.js";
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

export function loadAdminClient({ homeserver }: Config): AdminClient | undefined {
  const { url, admin_token_path: path } = homeserver;
  return path === undefined ? undefined : new AdminClient(url, readTokenFile(path, "admin token"));
}

export const needsAdminToken = (what: string) =>
  new OperatorError(`${what} needs Synapse's admin API. Set homeserver.admin_token_path.`);
