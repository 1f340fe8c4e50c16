import type { IncomingMessage } from "node:http";
import { type Upstream, type UpstreamAnswer, unreadableAnswer } from "../homeserver/upstream.js";
import { readHeaders } from "../http/wire.js";
import { isUserId, serverOf } from "../matrix/ids.js";
import { stringAt, valueAt } from "../matrix/json.js";
import { parseAnswer } from "../rooms/reader.js";
import { Refusal } from "./answers.js";
import { splitTarget } from "./routes.js";

/** All of a request that can say who makes it. */
export interface Credentials {
  /** Names and values in turn. */
  readonly headers: string[];
  /** Whole and unparsed, so that the homeserver finds the same `access_token` and `user_id` in it both times. */
  readonly query: string;
}

export interface Caller {
  readonly userId: string;
  readonly guest: boolean;
}

/** The homeserver limits bridges by address, and shows users the address and client of each of their devices. */
const IDENTIFYING = new Set(["authorization", "x-forwarded-for", "x-forwarded-proto", "user-agent"]);

export function credentialsOf(request: IncomingMessage): Credentials {
  const headers = onlyHeaders(readHeaders(request, false).forwarded, (name) => IDENTIFYING.has(name));
  return { headers, query: splitTarget(request.url ?? "").query };
}

export function onlyHeaders(headers: readonly string[], wanted: (name: string) => boolean): string[] {
  return headers.filter((_, index) => wanted(headers[index - (index % 2)] ?? ""));
}

/** Lethe never judges a token itself: it asks the homeserver with the caller's own credentials. */
export class Callers {
  constructor(
    private readonly upstream: Upstream,
    private readonly serverName: string,
  ) {}

  /** Throws a `Refusal` if the homeserver does not accept them. */
  async identify(credentials: Credentials): Promise<Caller> {
    const answer = await this.ask("/account/whoami", credentials);
    if (answer.status !== 200) throw new Refusal(answer);
    const json = parseAnswer(answer.body);
    const userId = stringAt(json, "user_id") ?? "";
    if (!isUserId(userId) || serverOf(userId) !== this.serverName) throw unreadableAnswer();
    return { userId, guest: valueAt(json, "is_guest") === true };
  }

  ask(path: string, { headers, query }: Credentials): Promise<UpstreamAnswer> {
    return this.upstream.fetch({ method: "GET", path: `/_matrix/client/v3${path}${query}`, headers });
  }
}
