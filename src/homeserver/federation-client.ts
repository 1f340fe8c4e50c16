import { setTimeout as sleep } from "node:timers/promises";
import type { Buffers, Claim } from "../http/buffers.js";
import { canonicalJson } from "../matrix/canonical-json.js";
import type { Json } from "../matrix/json.js";
import type { SigningKey } from "../matrix/signing.js";
import { authorizationHeader } from "../matrix/x-matrix.js";
import { retryAfterMs } from "../util/retry-after.js";
import { Semaphore } from "../util/semaphore.js";
import type { Upstream, UpstreamAnswer } from "./upstream.js";

/**
 * Past ten requests a second Synapse holds each back for half a second, and refuses them once 50 are waiting. So the
 * rate is set by how many wait at once.
 */
const MOST_IN_FLIGHT = 48;
/** As many as it serves at a time. */
const FEWEST_IN_FLIGHT = 3;
const REGAINED_PER_ANSWER = 0.2;
const ATTEMPTS = 6;
const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 5000;

export interface FederationClientOptions {
  readonly upstream: Upstream;
  readonly serverName: string;
  readonly key: SigningKey;
  /** The memory that the homeserver's answers may take. */
  readonly buffers: Buffers;
}

function waitAfter(answer: UpstreamAnswer, attempt: number): number {
  const asked = /"retry_after_ms"\s*:\s*(\d+)/.exec(answer.body.toString())?.[1];
  const wait = Number(asked ?? retryAfterMs(answer.headers["retry-after"]));
  return Math.min(wait > 0 ? wait * (attempt + 1) : FIRST_WAIT_MS * 2 ** attempt, LONGEST_WAIT_MS);
}

/**
 * Asks the homeserver under its own name. Its answers skip every other server's membership and history visibility,
 * so nothing read here may be passed on without checking both.
 */
export class FederationClient {
  private readonly slots = new Semaphore(MOST_IN_FLIGHT);
  private inFlight = MOST_IN_FLIGHT;

  constructor(private readonly options: FederationClientOptions) {}

  /** The answer counts against the buffers while it arrives. One that is kept for longer needs a `claim` that lasts. */
  request(method: string, path: string, content?: Json, claim?: Claim): Promise<UpstreamAnswer> {
    return claim
      ? this.send(method, path, content, claim)
      : this.holding((own) => this.send(method, path, content, own));
  }

  /** Gives `work` a claim on the buffers that lasts until it ends. */
  async holding<T>(work: (claim: Claim) => Promise<T>): Promise<T> {
    const claim = this.options.buffers.claim(this.options.serverName);
    try {
      return await work(claim);
    } finally {
      claim.release();
    }
  }

  private async send(method: string, path: string, content: Json | undefined, claim: Claim): Promise<UpstreamAnswer> {
    const { upstream, serverName, key } = this.options;
    const signed = { method, uri: path, origin: serverName, destination: serverName, content };
    const headers = ["authorization", authorizationHeader(signed, key)];
    const body = content === undefined ? undefined : Buffer.from(canonicalJson(content));
    if (body) headers.push("content-type", "application/json");
    for (let attempt = 0; ; attempt++) {
      const answer = await this.slots.run(() => upstream.fetch({ method, path, headers, body }, claim.grow));
      this.adapt(answer.status === 429);
      if (answer.status !== 429 || attempt === ATTEMPTS - 1) return answer;
      await sleep(waitAfter(answer, attempt));
    }
  }

  /** Other replicas share the homeserver's limit, and an operator may have lowered it. */
  private adapt(refused: boolean): void {
    const wanted = refused ? this.inFlight / 2 : this.inFlight + REGAINED_PER_ANSWER;
    this.inFlight = Math.max(FEWEST_IN_FLIGHT, Math.min(wanted, MOST_IN_FLIGHT));
    this.slots.resize(Math.floor(this.inFlight));
  }
}
