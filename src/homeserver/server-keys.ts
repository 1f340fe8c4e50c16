import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { MatrixError } from "../matrix/errors.js";
import { parseJson } from "../matrix/json.js";
import { isCurrent, keysIn, MAX_KEY_ID_LENGTH, type PublishedKey } from "../matrix/key-document.js";
import type { SigningKey } from "../matrix/signing.js";
import { type Credentials, type SignedRequest, verifyRequest } from "../matrix/x-matrix.js";
import { upTo } from "../util/lru.js";
import { askNotary, hasNotary } from "./notary.js";
import type { Upstream } from "./upstream.js";

const KEY_LIFETIME_MS = 3_600_000;
const UNKNOWN_KEY_LIFETIME_MS = 5000;
const MAX_SIGNATURES = 4;
const PAST_KEY_LIFETIME_MS = 60_000;
/** A notary tries for a long time to reach a server that has gone. */
const PAST_KEY_WAIT_MS = 3000;
const NOTARY_CHECK_MS = 60_000;

interface KeyName {
  readonly server: string;
  readonly keyId: string;
}

export interface ServerKeysOptions {
  readonly upstream: Upstream;
  readonly serverName: string;
  readonly key: SigningKey;
  /** Used only if the homeserver has no notary. */
  readonly direct: { find(server: string, keyId: string): Promise<PublishedKey | undefined> };
}

export const unauthorized = () =>
  new MatrixError(401, "M_UNAUTHORIZED", "The request's signature could not be verified");

/** Other servers' keys, from the homeserver's notary if it has one, so that Lethe and the homeserver agree on who asks. */
export class ServerKeys {
  /** The empty string stands for a key that the homeserver does not know. */
  private readonly cache = new LRUCache<string, string, KeyName>({
    ...upTo(20_000),
    ttl: UNKNOWN_KEY_LIFETIME_MS,
    ignoreFetchAbort: true,
    fetchMethod: async (_name, _stale, { context, options }) => {
      const found = (await this.query(context, Date.now())).find(isCurrent);
      if (found) options.ttl = Math.max(1, Math.min(found.validUntil - Date.now(), KEY_LIFETIME_MS));
      return found?.publicKey ?? "";
    },
  });

  private readonly pastKeys = new LRUCache<string, PublishedKey[], KeyName & { time: number }>({
    ...upTo(20_000),
    ttl: PAST_KEY_LIFETIME_MS,
    ignoreFetchAbort: true,
    fetchMethod: (_name, _stale, { context }) => {
      const own = context.server === this.options.serverName;
      const lookUp = own ? this.queryOwn(context.keyId) : this.query(context, context.time);
      return Promise.race([lookUp.catch(() => []), sleep(PAST_KEY_WAIT_MS, [], { ref: false })]);
    },
  });

  /** Whether there is a notary. A question that a caller chose may be turned down by one that is there. */
  private readonly notary = new LRUCache<"offered", boolean>({
    max: 1,
    ttl: NOTARY_CHECK_MS,
    fetchMethod: () => hasNotary(this.options.upstream, this.options.serverName),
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

  /** The key that an event sent at `time` may be signed with, old keys included. Undefined if none is found soon. */
  async keyAt(server: string, keyId: string, time: number): Promise<string | undefined> {
    const { serverName, key } = this.options;
    if (server === serverName && keyId === key.id) return key.publicKey;
    if (keyId.length > MAX_KEY_ID_LENGTH) return undefined;
    const found = await this.pastKeys.fetch(`${server} ${keyId}`, { context: { server, keyId, time } });
    return found?.find(({ validUntil }) => validUntil >= time)?.publicKey;
  }

  /** What is published under this ID, whether or not it is valid at `time`. */
  private async query({ server, keyId }: KeyName, time: number): Promise<PublishedKey[]> {
    const { upstream, serverName, direct } = this.options;
    const documents = await askNotary(upstream, serverName, {
      [server]: { [keyId]: { minimum_valid_until_ts: time } },
    });
    if (documents) return documents.flatMap((document) => keysIn(document, server).get(keyId) ?? []);
    const key = (await this.notary.fetch("offered")) ? undefined : await direct.find(server, keyId);
    return key ? [key] : [];
  }

  /** A notary would fetch its own homeserver's keys over federation, so they are read where it publishes them. */
  private async queryOwn(keyId: string): Promise<PublishedKey[]> {
    const { upstream, serverName } = this.options;
    const headers = ["host", serverName];
    const { body } = await upstream.fetch({ method: "GET", path: "/_matrix/key/v2/server", headers });
    const key = keysIn(parseJson(body), serverName).get(keyId);
    return key ? [key] : [];
  }
}
