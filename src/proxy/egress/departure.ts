import { MatrixError } from "../../matrix/errors.js";
import { serverOf } from "../../matrix/ids.js";
import { type Json, parseJson } from "../../matrix/json.js";
import type { RoomView } from "../../view/room-view.js";
import type { ViewRequest } from "../../view/views.js";
import { encode } from "../answer.js";
import type { Route } from "../classify.js";
import type { ProxyDeps } from "../deps.js";
import { serverKnows } from "../last-check.js";
import type { Shares } from "../shares.js";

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
export class Departure {
  readonly content: Json | undefined;

  constructor(
    readonly deps: ProxyDeps,
    readonly route: Route,
    readonly request: { readonly method: string; readonly target: string; readonly body: Buffer | undefined },
    private readonly shares: Shares,
    /** From the homeserver's verified signature, whichever host the connection goes to. */
    readonly destination: string,
  ) {
    this.content = request.body?.length ? parseJson(request.body) : undefined;
  }

  param(name: string): string {
    return this.route.params[name] ?? "";
  }

  /** Works with the destination's view of a room, within its share. Nothing if there is nothing to hide from it there. */
  withView<T>(request: ViewRequest, work: (view: RoomView) => Promise<T>): Promise<T | undefined> {
    return this.shares.run(this.destination, async () => {
      const view = await this.deps.views.open(this.destination, request);
      return view && work(view);
    });
  }

  /** Whether the destination is the user's own server, or acquainted with them in any room. */
  readonly knows: MayName = (userId) => serverKnows(this.deps, this.destination, userId);

  /** Knowing a user from one room does not entitle a server to see who is behind a pseudonym in another. */
  knowsIn(roomId: string): MayName {
    const { deps, destination } = this;
    return async (userId) =>
      serverOf(userId) === destination ||
      (await deps.roomStore.acquaintedWith(deps.names.find(userId)?.hash ?? "", roomId)).includes(destination);
  }

  /** The last check: whether these bytes name only such erased users as they may. */
  async bytesPass(bytes: readonly Buffer[], mayName = this.knows): Promise<boolean> {
    for (const userId of await this.deps.names.allIn(bytes)) {
      if (this.deps.names.find(userId)?.lifted === false && !(await mayName(userId))) return false;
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
