import { LRUCache } from "lru-cache";
import { MatrixError } from "../matrix/errors.js";
import { arrayAt, type Json, objectAt, parseJson, stringAt } from "../matrix/json.js";
import { type SigningKey, verifyJson } from "../matrix/signing.js";
import { type Credentials, type SignedRequest, verifyRequest } from "../matrix/x-matrix.js";
import { type Upstream, unreadableAnswer } from "./upstream.js";

const KEY_LIFETIME_MS = 3_600_000;
const UNKNOWN_KEY_LIFETIME_MS = 5000;
const MAX_SIGNATURES = 4;
/** Anyone can name a key, and its ID is cached even if there is no such key. */
const MAX_KEY_ID_LENGTH = 255;

interface KeyName {
  readonly server: string;
  readonly keyId: string;
}

export interface ServerKeysOptions {
  readonly upstream: Upstream;
  readonly serverName: string;
  readonly key: SigningKey;
}

export const unauthorized = () =>
  new MatrixError(401, "M_UNAUTHORIZED", "The request's signature could not be verified");

/** Other servers' keys, from the homeserver's notary, so that Lethe and the homeserver agree on who asks. */
export class ServerKeys {
  /** The empty string stands for a key that the homeserver does not know. */
  private readonly cache = new LRUCache<string, string, KeyName>({
    max: 20_000,
    ttl: UNKNOWN_KEY_LIFETIME_MS,
    ignoreFetchAbort: true,
    fetchMethod: async (_name, _stale, { context, options }) => {
      const found = await this.query(context);
      if (found) options.ttl = Math.max(1, Math.min(found.validUntil - Date.now(), KEY_LIFETIME_MS));
      return found?.publicKey ?? "";
    },
  });

  constructor(private readonly options: ServerKeysOptions) {}

  /** The name of the server that signed the request. Throws 401 otherwise. */
  async verify(credentials: Credentials | undefined, request: Pick<SignedRequest, "method" | "uri" | "content">) {
    const { serverName } = this.options;
    if (!credentials || (credentials.destination ?? serverName) !== serverName) throw unauthorized();
    const signed = { ...request, origin: credentials.origin, destination: serverName };
    for (const { key, sig } of credentials.signatures.slice(0, MAX_SIGNATURES)) {
      const publicKey = await this.publicKey(credentials.origin, key);
      if (publicKey && verifyRequest(signed, key, sig, publicKey)) return credentials.origin;
    }
    throw unauthorized();
  }

  /** A server's current key, in unpadded base64. */
  async publicKey(server: string, keyId: string): Promise<string | undefined> {
    const { serverName, key } = this.options;
    if (server === serverName && keyId === key.id) return key.publicKey;
    if (keyId.length > MAX_KEY_ID_LENGTH) return undefined;
    return (await this.cache.fetch(`${server} ${keyId}`, { context: { server, keyId } })) || undefined;
  }

  private async query({ server, keyId }: KeyName): Promise<{ publicKey: string; validUntil: number } | undefined> {
    const now = Date.now();
    const answer = await this.options.upstream.fetch({
      method: "POST",
      path: "/_matrix/key/v2/query",
      // Dendrite answers about keys only under its own name.
      headers: ["host", this.options.serverName, "content-type", "application/json"],
      body: Buffer.from(JSON.stringify({ server_keys: { [server]: { [keyId]: { minimum_valid_until_ts: now } } } })),
    });
    if (answer.status >= 500 || answer.status === 429) throw unreadableAnswer();
    if (answer.status !== 200) return undefined;
    let body: Json;
    try {
      body = parseJson(answer.body);
    } catch {
      throw unreadableAnswer();
    }
    for (const entry of arrayAt(body, "server_keys") ?? []) {
      const document = objectAt({ entry }, "entry");
      const publicKey = stringAt(objectAt(objectAt(document, "verify_keys"), keyId), "key");
      const validUntil = document?.valid_until_ts;
      if (!document || !publicKey || document.server_name !== server) continue;
      if (typeof validUntil !== "number" || validUntil < now) continue;
      if (verifyJson(document, server, keyId, publicKey)) return { publicKey, validUntil };
    }
    return undefined;
  }
}
