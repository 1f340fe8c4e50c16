import { z } from "zod";
import { loadAdminClient } from "../../app/credentials.js";
import type { Config } from "../../config/schema.js";
import { HomeserverError } from "../../homeserver/admin-client.js";
import { FederationClient } from "../../homeserver/federation-client.js";
import type { Upstream } from "../../homeserver/upstream.js";
import { Buffers } from "../../http/buffers.js";
import { MIB } from "../../http/wire.js";
import type { SigningKey } from "../../matrix/signing.js";
import { messageOf, OperatorError } from "../../util/errors.js";
import type { Finding } from "./check.js";

const keyDocument = z.object({
  server_name: z.string(),
  verify_keys: z.record(z.string(), z.object({ key: z.string() })),
});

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
        'the one with the "federation" resource. If clients have another, that goes in homeserver.client_url.',
    );
  }
}

export async function checkHomeserver(config: Config, upstream: Upstream): Promise<Finding> {
  const { server_name: name } = await publishedKeys(config, upstream);
  if (name === config.server_name) return `${config.homeserver.url} is ${name}.`;
  throw new OperatorError(`The homeserver calls itself ${name}, not ${config.server_name}. Correct server_name.`);
}

export async function checkKey(config: Config, upstream: Upstream, key: SigningKey): Promise<Finding> {
  const { verify_keys: keys } = await publishedKeys(config, upstream);
  if (keys[key.id]?.key === key.publicKey) return `The homeserver publishes ${key.id}.`;
  throw new OperatorError(
    `The homeserver does not publish this key; it has ${Object.keys(keys).join(", ")}. ` +
      "Point signing_key_path at the key file that the homeserver uses now.",
  );
}

export async function checkSignedRequest(config: Config, upstream: Upstream, key: SigningKey): Promise<Finding> {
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
    404: 'Point homeserver.url at the listener with the "federation" resource, and homeserver.client_url at the clients\'.',
    429: "Raise rc_federation in its config.",
  };
  throw new OperatorError(`The homeserver answered ${status}. ${advice[status] ?? "Its log should say why."}`);
}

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
