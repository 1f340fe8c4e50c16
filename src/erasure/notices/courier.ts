// MSC2438: Local and Federated User Erasure Requests.
import { Agent } from "undici";
import { z } from "zod";
import type { Config } from "../../config/schema.js";
import type { SigningKey } from "../../matrix/signing.js";
import { authorizationHeader } from "../../matrix/x-matrix.js";
import { Dialer, problemOf } from "../../remote/dialer.js";
import { discover, type Resolvers } from "../../remote/discovery.js";
import { readSmallAnswer, requestOnce, type SmallAnswer } from "../../remote/request.js";
import { readTokenFile } from "../../util/operator-file.js";
import { retryAfterMs } from "../../util/retry-after.js";

const SERVER_PATH = "/_matrix/federation/unstable/org.matrix.msc2438/user/erase";
const APPSERVICE_PATH = "/_matrix/app/v1/users/erase";
const ATTEMPT_MS = 60_000;
const JSON_BODY = { "content-type": "application/json" };

/** No server's name holds a slash. */
export const appserviceRecipient = (name: string) => `appservice/${name}`;

export type Delivery =
  | { readonly outcome: "acknowledged" | "unsupported" }
  | { readonly outcome: "failed"; readonly problem: string; readonly retryAfter?: number };

const matrixError = z.object({
  errcode: z.string().regex(/^[A-Z_.0-9]{1,64}$/),
  retry_after_ms: z.number().optional().catch(undefined),
});

/** A web server that answers every path with a page has acknowledged nothing, so a success must be a JSON object. */
export function deliveryOf({ status, headers, json }: SmallAnswer): Delivery {
  const { errcode, retry_after_ms: wait } = matrixError.safeParse(json).data ?? {};
  if (status >= 200 && status < 300 && !errcode && z.object({}).safeParse(json).success) {
    return { outcome: "acknowledged" };
  }
  if ([404, 405, 501].includes(status) || errcode === "M_UNRECOGNIZED") return { outcome: "unsupported" };
  const retryAfter = retryAfterMs(headers["retry-after"]) ?? wait;
  return { outcome: "failed", problem: `It answered ${status}${errcode ? ` ${errcode}` : ""}`, retryAfter };
}

/** Makes one attempt to hand a notice over. */
export class Courier {
  readonly #serverName: string;
  readonly #key: SigningKey;
  readonly #resolvers: Resolvers;
  readonly #appservices: Map<string, { url: URL; token: string }>;
  /** The operator gave these addresses, so the guard on private ones does not apply. */
  readonly #toAppservices = new Agent();

  constructor(config: Config, key: SigningKey, resolvers?: Resolvers) {
    const dialer = new Dialer(config.outbound);
    this.#serverName = config.server_name;
    this.#key = key;
    this.#resolvers = resolvers ?? { request: (to, request) => requestOnce(dialer, to, request) };
    this.#appservices = new Map(
      config.notices.appservices.map(({ name, url, hs_token_path: path }) => [
        appserviceRecipient(name),
        { url: new URL(url), token: readTokenFile(path, "appservice's hs_token") },
      ]),
    );
  }

  /** Throws only when `stopped` aborts. */
  async deliver(recipient: string, userId: string, stopped: AbortSignal): Promise<Delivery> {
    const signal = AbortSignal.any([stopped, AbortSignal.timeout(ATTEMPT_MS)]);
    const content = { user_id: userId };
    try {
      return await (recipient.startsWith(appserviceRecipient(""))
        ? this.#toAppservice(recipient, content, signal)
        : this.#toServer(recipient, content, signal));
    } catch (error) {
      stopped.throwIfAborted();
      return { outcome: "failed", problem: problemOf(error) };
    }
  }

  close(): Promise<void> {
    return this.#toAppservices.destroy();
  }

  async #toServer(destination: string, content: { user_id: string }, signal: AbortSignal): Promise<Delivery> {
    const signed = { method: "POST", uri: SERVER_PATH, origin: this.#serverName, destination, content };
    const headers = { ...JSON_BODY, authorization: authorizationHeader(signed, this.#key) };
    const request = { method: "POST", path: SERVER_PATH, headers, body: JSON.stringify(content), signal } as const;
    let problem = "It offers no federation service";
    for (const target of await discover(destination, this.#resolvers, signal)) {
      try {
        return deliveryOf(await this.#resolvers.request(target, request));
      } catch (error) {
        signal.throwIfAborted();
        problem = problemOf(error);
      }
    }
    return { outcome: "failed", problem };
  }

  async #toAppservice(recipient: string, content: { user_id: string }, signal: AbortSignal): Promise<Delivery> {
    const appservice = this.#appservices.get(recipient);
    if (!appservice) return { outcome: "failed", problem: "It is no longer in notices.appservices" };
    const answer = await this.#toAppservices.request({
      origin: appservice.url.origin,
      method: "POST",
      path: appservice.url.pathname.replace(/\/+$/, "") + APPSERVICE_PATH,
      headers: { ...JSON_BODY, authorization: `Bearer ${appservice.token}` },
      body: JSON.stringify(content),
      signal,
    });
    return deliveryOf(await readSmallAnswer(answer));
  }
}
