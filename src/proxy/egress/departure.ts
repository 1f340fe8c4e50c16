import { MatrixError } from "../../matrix/errors.js";
import { serverOf } from "../../matrix/ids.js";
import type { Json } from "../../matrix/json.js";
import { encode } from "../answer.js";
import type { Route } from "../classify.js";
import type { ProxyDeps } from "../deps.js";
import { Exchange, type InboundRequest, type Transport } from "../exchange.js";
import { callerKnows } from "../last-check.js";

/** What becomes of a request that the homeserver sends. */
export interface Filtered {
  /** The body to send instead, if it has changed. */
  readonly content?: Json | undefined;
  /** Nothing is left to send. */
  readonly emptied?: boolean;
  /** Records what the request gives. Runs once the request is certain to be sent. */
  commit?(): Promise<void>;
}

export type MayName = (userId: string) => boolean | Promise<boolean>;

/** The inbound rules hold with the roles changed: the server that is written to stands where the caller would. */
export class Departure extends Exchange {
  constructor(
    deps: ProxyDeps,
    route: Route,
    request: InboundRequest,
    metered: Transport["metered"],
    /** From the homeserver's verified signature, whichever host the connection goes to. */
    readonly destination: string,
  ) {
    const forward = () => Promise.reject(new Error("A departing request is not forwarded to the homeserver"));
    super(deps, route, request, { forward, metered });
  }

  override caller(): Promise<string> {
    return Promise.resolve(this.destination);
  }

  /** Whether the destination is the user's own server, or acquainted with them in any room. */
  readonly knows: MayName = (userId) => callerKnows(this, userId);

  /** Knowing a user from one room does not entitle a server to see who is behind a pseudonym in another. */
  knowsIn(roomId: string): MayName {
    const { names, deps, destination } = this;
    return async (userId) =>
      serverOf(userId) === destination ||
      (await deps.rooms.options.store.acquaintedWith(names.find(userId)?.hash ?? "", roomId)).includes(destination);
  }

  /** The last check: whether these bytes name only such erased users as they may. */
  async bytesPass(bytes: readonly Buffer[], mayName = this.knows): Promise<boolean> {
    for (const userId of await this.names.allIn(bytes)) {
      if (this.names.find(userId)?.lifted === false && !(await mayName(userId))) return false;
    }
    return true;
  }

  passes(value: Json, mayName = this.knows): Promise<boolean> {
    return this.bytesPass(encode(value), mayName);
  }

  /** Throws unless the request's target and this body pass. */
  async assertPasses(body: readonly Buffer[], mayName = this.knows): Promise<void> {
    if (await this.bytesPass([Buffer.from(this.request.target, "latin1"), ...body], mayName)) return;
    this.deps.recorder.lastCheckBlock("egress");
    throw new MatrixError(403, "M_FORBIDDEN", "This would tell another server of a user who has been erased");
  }
}
