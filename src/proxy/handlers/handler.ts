import type { UpstreamAnswer } from "../../homeserver/upstream.js";
import type { JsonObject } from "../../matrix/json.js";
import type { RoomView } from "../../view/room-view.js";
import type { ViewRequest } from "../../view/views.js";
import type { Answer } from "../answer.js";
import type { Exchange } from "../exchange.js";

/** An endpoint's part in the phases of a request. */
export interface Handler<Found = unknown> {
  /** The request can be huge, and nothing in it matters to the answer. Its sender is then never identified. */
  readonly leavesBodyUnparsed?: true;
  /** Before the homeserver sees the request. It may answer in the homeserver's place, or refuse by throwing. */
  admit?(exchange: Exchange): Promise<Answer | undefined>;
  /** The homeserver's answer, if Lethe knows it without asking. It is rewritten and checked like any other. */
  recall?(exchange: Exchange): Promise<UpstreamAnswer | undefined>;
  /** Reads the store for a verified caller while the homeserver works, unless nobody is erased. */
  meanwhile?(exchange: Exchange): Promise<Found>;
  /** A failure of `meanwhile` counts only if `found` is awaited. Runs again if somebody is erased as it runs. */
  rewrite?(exchange: Exchange, answer: UpstreamAnswer, found: Promise<Found | undefined>): Promise<Answer>;
}

/** The view to rewrite a successful answer with. Nothing if the answer can be passed on. */
export async function viewFor(
  exchange: Exchange,
  answer: UpstreamAnswer,
  request: ViewRequest,
): Promise<RoomView | undefined> {
  const view = answer.status === 200 ? await exchange.view({ ...request, body: answer.body }) : undefined;
  if (request.stance !== "entering") await view?.checkPeek();
  return view;
}

/** Events as the homeserver would wrap them in an answer. */
export function transaction({ deps }: Exchange, pdus: JsonObject[]): JsonObject {
  return { origin: deps.serverName, origin_server_ts: Date.now(), pdus };
}
