import { z } from "zod";
import { clientUrl } from "../../app/credentials.js";
import type { Config } from "../../config/schema.js";
import { FederationClient } from "../../homeserver/federation-client.js";
import { hasNotary } from "../../homeserver/notary.js";
import { Upstream } from "../../homeserver/upstream.js";
import { Buffers } from "../../http/buffers.js";
import { MIB } from "../../http/wire.js";
import type { SigningKey } from "../../matrix/signing.js";
import { OperatorError } from "../../util/errors.js";
import { whoAnswers } from "./answerer.js";
import { CHECK_LIMITS, type Finding } from "./check.js";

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
  const version = { method: "GET", path: "/_matrix/federation/v1/version" };
  // A failure to connect is reported below.
  const answer = await whoAnswers(upstream, config.server_name, version).catch(() => undefined);
  if (answer?.by === "lethe") {
    throw new OperatorError(
      `${config.homeserver.url} leads to Lethe. Point homeserver.url at the homeserver's own listener.`,
    );
  }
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

export async function checkKeySource(config: Config, upstream: Upstream): Promise<Finding> {
  if (await hasNotary(upstream, config.server_name)) return "Lethe gets them from the homeserver.";
  return "The homeserver has no key notary, so Lethe fetches them itself. It must be able to reach other servers.";
}

export async function checkMedia({ server_name: serverName }: Config, upstream: Upstream): Promise<Finding> {
  const download = { method: "GET", path: "/_matrix/federation/v1/media/download/lethe-check" };
  if ((await whoAnswers(upstream, serverName, download)).by === "homeserver") return "The homeserver serves it.";
  return {
    warning:
      "homeserver.url serves no media to other servers. If a worker or another program does, " +
      "point homeserver.url at a private proxy that routes to both.",
  };
}

export async function checkClientApi(config: Config): Promise<Finding> {
  const url = clientUrl(config);
  const upstream = new Upstream(url, CHECK_LIMITS);
  const answer = await upstream.fetch({ method: "GET", path: "/_matrix/client/versions", headers: [] }).catch(() => {});
  await upstream.close();
  if (answer?.status === 200) return `It is at ${url}.`;
  throw new OperatorError(
    `${url} ${answer ? "does not serve clients" : "cannot be reached"}. ` +
      'Set homeserver.client_url to the listener that has the "client" resource.',
  );
}
