import type { UpstreamAnswer } from "../homeserver/upstream.js";
import { type Json, parseJson } from "../matrix/json.js";
import type { Credentials } from "../matrix/x-matrix.js";
import { Names } from "../rooms/names.js";
import type { Route } from "./classify.js";
import type { ProxyDeps } from "./deps.js";

export interface InboundRequest {
  readonly method: string;
  /** Path and query, as they came. */
  readonly target: string;
  readonly body: Buffer | undefined;
  /** What the caller claims. Only `Exchange.caller()` checks it. */
  readonly credentials: Credentials | undefined;
  /** Only ever chooses among answers that the caller may have anyway. */
  readonly userAgent?: string | undefined;
}

export interface Transport {
  forward(): Promise<UpstreamAnswer>;
  /** Runs work that reads a room, within the caller's share. */
  metered<T>(server: string, work: () => Promise<T>): Promise<T>;
  /** The made-up server that a preview answers for. A preview records nothing. */
  readonly previewFor?: string;
}

/** One request on its way through the phases. Each costly step happens at most once, and only if something needs it. */
export class Exchange {
  private forwarded: Promise<UpstreamAnswer> | undefined;
  private verified: Promise<string> | undefined;
  private parsed: Json | undefined;

  constructor(
    readonly deps: ProxyDeps,
    readonly route: Route,
    readonly request: InboundRequest,
    readonly transport: Transport,
  ) {}

  get names(): Names {
    return new Names(this.deps.erased);
  }

  get query(): URLSearchParams {
    const { target } = this.request;
    return new URLSearchParams(target.includes("?") ? target.slice(target.indexOf("?") + 1) : "");
  }

  /** The request's JSON body. Throws 400 if it is something else. */
  get content(): Json | undefined {
    const { body } = this.request;
    if (this.parsed === undefined && body?.length) this.parsed = parseJson(body);
    return this.parsed;
  }

  /** A decoded parameter of the path, by its name in the endpoint table. */
  param(name: string): string {
    return this.route.params[name] ?? "";
  }

  /** The homeserver's answer to the request as it came. */
  forward(): Promise<UpstreamAnswer> {
    this.forwarded ??= this.transport.forward();
    return this.forwarded;
  }

  /** The server that signed the request. Throws 401 if there is none. */
  async caller(): Promise<string> {
    const { method, target, credentials } = this.request;
    if (this.transport.previewFor !== undefined) return this.transport.previewFor;
    this.verified ??= this.deps.keys.verify(credentials, { method, uri: target, content: this.content });
    return this.verified;
  }
}
