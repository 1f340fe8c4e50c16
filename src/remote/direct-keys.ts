import { LRUCache } from "lru-cache";
import type { Config } from "../config/schema.js";
import { MatrixError } from "../matrix/errors.js";
import { hostOf, isServerName } from "../matrix/ids.js";
import type { Json } from "../matrix/json.js";
import { keysIn, type PublishedKey } from "../matrix/key-document.js";
import type { Logger } from "../util/log.js";
import { Budget, type Rate } from "./budget.js";
import { Dialer, problemOf } from "./dialer.js";
import { discover, type Resolvers } from "./discovery.js";
import { requestOnce } from "./request.js";

const ASK_AGAIN_AFTER_MS = 30_000;
const ATTEMPT_MS = 30_000;
/** Spec: Server-Server API, "Publishing Keys". */
const LONGEST_VALIDITY_MS = 7 * 86_400_000;
const MAX_KEYS = 60_000;
const MAX_SERVERS = 20_000;
const MAX_UNDER_WAY = 32;
const OVERALL: Rate = { burst: 100, perSecond: 5 };
/** Each port of a host makes another server name. */
const PER_HOST: Rate = { burst: 10, perSecond: 0.1 };

interface Fetched {
  readonly at: number;
  readonly keys: ReadonlyMap<string, PublishedKey>;
}

const newLane = () => ({
  overall: new Budget(OVERALL),
  hosts: new LRUCache<string, Budget>({ max: MAX_SERVERS, memoMethod: () => new Budget(PER_HOST) }),
  underWay: new Map<string, Promise<Fetched>>(),
});

const overBudget = () =>
  new MatrixError(429, "M_LIMIT_EXCEEDED", "Too many keys are being fetched", { retry_after_ms: 10_000 });

/**
 * Other servers' keys from those servers themselves, for a homeserver that has no notary. Anyone can set off a fetch
 * by naming a server in a header, so fetches are rationed: by server, by host and overall.
 */
export class DirectKeys {
  /** Made-up names are kept and rationed apart, so that a flood of them crowds out no server whose key is known. */
  readonly #known = new LRUCache<string, Fetched>({ maxSize: MAX_KEYS, sizeCalculation: ({ keys }) => keys.size });
  readonly #keyless = new LRUCache<string, Fetched>({ max: MAX_SERVERS });
  readonly #lanes = { known: newLane(), unknown: newLane() };
  readonly #stopped = new AbortController();
  readonly #resolvers: Resolvers;

  constructor(
    outbound: Config["outbound"],
    private readonly log: Logger,
    resolvers?: Resolvers,
  ) {
    // Most homeservers have a notary, and most commands ask for no key.
    let dialer: Dialer | undefined;
    this.#resolvers = resolvers ?? {
      request(to, request) {
        dialer ??= new Dialer(outbound);
        return requestOnce(dialer, to, request);
      },
    };
  }

  /** The key as last published, which may have expired. Throws 429 if the server would have to be asked, and may not be now. */
  async find(server: string, keyId: string): Promise<PublishedKey | undefined> {
    if (!isServerName(server)) return undefined;
    const last = this.#known.get(server) ?? this.#keyless.get(server);
    if (last && Date.now() - last.at < ASK_AGAIN_AFTER_MS) return last.keys.get(keyId);
    const fetching = this.#fetchIfAllowed(server);
    const key = (fetching ? await fetching : last)?.keys.get(keyId);
    if (!key && !fetching) throw overBudget();
    return key;
  }

  close(): void {
    this.#stopped.abort();
  }

  #fetchIfAllowed(server: string): Promise<Fetched> | undefined {
    const { overall, hosts, underWay } = this.#known.has(server) ? this.#lanes.known : this.#lanes.unknown;
    const begun = underWay.get(server);
    if (begun) return begun;
    const host = hostOf(server).toLowerCase().replace(/\.$/, "");
    const allowed = underWay.size < MAX_UNDER_WAY && hosts.memo(host).spend() && overall.spend();
    if (!allowed) return undefined;
    const fetching = this.#fetch(server).finally(() => underWay.delete(server));
    underWay.set(server, fetching);
    return fetching;
  }

  async #fetch(server: string): Promise<Fetched> {
    const published = await this.#download(server).catch((error: unknown) => {
      this.log.debug({ server, problem: problemOf(error) }, "A server's keys could not be fetched");
    });
    // A server that does not answer keeps the keys that it last published, for as long as they are valid.
    const fetched = { at: Date.now(), keys: published ?? this.#known.get(server)?.keys ?? new Map() };
    this.#known.delete(server);
    (fetched.keys.size > 0 ? this.#known : this.#keyless).set(server, fetched);
    return fetched;
  }

  async #download(server: string): Promise<Fetched["keys"] | undefined> {
    const signal = AbortSignal.any([this.#stopped.signal, AbortSignal.timeout(ATTEMPT_MS)]);
    const request = { method: "GET", path: "/_matrix/key/v2/server", signal } as const;
    const targets = await discover(server, this.#resolvers, signal);
    for (const target of targets) {
      const answer = await this.#resolvers
        .request(target, request)
        .catch((error: unknown) => (target === targets.at(-1) ? Promise.reject(error) : undefined));
      if (answer?.status === 200 && answer.json) return believedForAWeekAtMost(keysIn(answer.json as Json, server));
    }
    return undefined;
  }
}

function believedForAWeekAtMost(keys: Fetched["keys"]): Fetched["keys"] {
  const latest = Date.now() + LONGEST_VALIDITY_MS;
  return new Map([...keys].map(([keyId, key]) => [keyId, { ...key, validUntil: Math.min(key.validUntil, latest) }]));
}
