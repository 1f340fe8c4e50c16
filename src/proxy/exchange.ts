import type { UpstreamAnswer } from "../homeserver/upstream.js";
import type { Claim } from "../http/buffers.js";
import { type Json, parseJson } from "../matrix/json.js";
import type { Credentials } from "../matrix/x-matrix.js";
import type { RoomView } from "../view/room-view.js";
import type { ViewRequest } from "../view/views.js";
import { nobodyErased, type ProxyDeps } from "./deps.js";

export interface InboundRequest {
  readonly method: string;
  /** Path and query, as they came. */
  readonly target: string;
  /** The path's decoded parameters, by their names in the endpoint table. */
  readonly params: Readonly<Record<string, string>>;
  readonly body: Buffer | undefined;
  /** What the caller claims. Only `Exchange.caller()` checks it. */
  readonly credentials: Credentials | undefined;
  /** Only ever chooses among answers that the caller may have anyway. */
  readonly userAgent?: string | undefined;
}

/** What a request needs of the listener that took it. */
export interface Transport {
  /** The server that is asking. Throws 401 if that cannot be shown. */
  identify(exchange: Exchange): Promise<string>;
  /** Waits for the server's turn at reading rooms, and gives the function that ends it. */
  takeTurn(server: string): Promise<() => void>;
  /** A claim on the buffers for answers, which lasts until this request's answer has gone out. */
  claim(): Claim;
  /** Passes the request to the homeserver once more. A made-up server's request has no way there. */
  askAgain?(): Promise<UpstreamAnswer>;
}

/** One request on its way through the phases. Each costly step happens at most once, and only if something needs it. */
export class Exchange {
  private verified: Promise<string> | undefined;
  private parsed: Json | undefined;
  private turn: Promise<() => void> | undefined;

  constructor(
    readonly deps: ProxyDeps,
    readonly request: InboundRequest,
    private readonly transport: Transport,
  ) {}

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

  param(name: string): string {
    return this.request.params[name] ?? "";
  }

  /** For a large answer that Lethe reads itself, to pass on. */
  claim(): Claim {
    return this.transport.claim();
  }

  /** For when Lethe has changed the room since the homeserver answered. */
  askAgain(): Promise<UpstreamAnswer> | undefined {
    return this.transport.askAgain?.();
  }

  caller(): Promise<string> {
    this.verified ??= this.transport.identify(this);
    return this.verified;
  }

  /** Nobody but a verified caller, within its share, can make Lethe read. The turn lasts until the phase ends. */
  async waitForTurn(): Promise<void> {
    this.turn ??= this.caller().then(this.transport.takeTurn);
    await this.turn;
  }

  endTurn(): void {
    this.turn?.then(
      (end) => end(),
      () => {},
    );
    this.turn = undefined;
  }

  /** The caller's view of a room. Nothing if there is nothing to hide from it there. */
  async view(request: ViewRequest): Promise<RoomView | undefined> {
    if (nobodyErased(this)) return undefined;
    await this.waitForTurn();
    return this.deps.views.open(await this.caller(), request);
  }
}
