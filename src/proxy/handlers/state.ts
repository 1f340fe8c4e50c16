import type { UpstreamAnswer } from "../../homeserver/upstream.js";
import { idsAt, parseAnswer } from "../../rooms/reader.js";
import type { RoomView } from "../../view/room-view.js";
import { keepsStateIds, rewriteState, rewriteStateIds } from "../../view/state.js";
import { encode, rewritten, unchanged } from "../answer.js";
import { EventLists } from "../event-lists.js";
import type { Exchange } from "../exchange.js";
import { type Handler, viewFor } from "./handler.js";
import { keepState, recallState } from "./seam-requests.js";
import { behindStandIn } from "./stand-in-requests.js";

/** The homeserver's answer about a real event, and the view to rewrite it with. */
interface AboutEvent {
  readonly view: RoomView;
  readonly answer: UpstreamAnswer;
  readonly eventId: string;
  /** The caller asked about this event's stand-in. */
  readonly viaStandIn: boolean;
}

type PathFor = (room: string, event: string) => string;

/**
 * These endpoints answer about one event. For a stand-in, the real event's answer is read and rewritten in its place:
 * homeservers give state to every member, whatever the history visibility.
 */
async function aboutEvent(
  exchange: Exchange,
  answer: UpstreamAnswer,
  id: string,
  pathFor: PathFor,
): Promise<AboutEvent | undefined> {
  const roomId = exchange.param("roomId");
  if (answer.status === 200) {
    const view = await viewFor(exchange, answer, { roomId, hints: [id] });
    return view && { view, answer, eventId: id, viaStandIn: false };
  }
  const behind = await behindStandIn(exchange, answer, id, roomId);
  if (!behind) return undefined;
  const path = pathFor(encodeURIComponent(roomId), encodeURIComponent(behind.eventId));
  const real = await exchange.deps.client.request("GET", `/_matrix/federation/v1/${path}`, undefined, exchange.claim());
  return real.status === 200 ? { ...behind, answer: real, viaStandIn: true } : undefined;
}

export const state: Handler = {
  recall: (exchange) => recallState(exchange, "state"),
  async rewrite(exchange, given) {
    keepState(exchange, "state", given);
    const id = exchange.query.get("event_id") ?? "";
    const about = await aboutEvent(exchange, given, id, (room, event) => `state/${room}?event_id=${event}`);
    if (!about) return unchanged(given);
    const { view, answer } = about;
    const lists = await EventLists.split(answer.body, ["pdus", "auth_chain"]);
    const result = await rewriteState(view, { state: lists.list("pdus"), authChain: lists.list("auth_chain") });
    return rewritten(answer, await lists.join({ pdus: result.state, auth_chain: result.authChain }), [view]);
  },
};

export const stateIds: Handler = {
  recall: (exchange) => recallState(exchange, "state_ids"),
  async rewrite(exchange, given) {
    keepState(exchange, "state_ids", given);
    const id = exchange.query.get("event_id") ?? "";
    const about = await aboutEvent(exchange, given, id, (room, event) => `state_ids/${room}?event_id=${event}`);
    if (!about) return unchanged(given);
    const { view, answer, eventId } = about;
    if (keepsStateIds(view)) return unchanged(answer, [view]);
    const json = parseAnswer(answer.body);
    const lists = { state: idsAt(json, "pdu_ids"), authChain: idsAt(json, "auth_chain_ids") };
    const ids = await rewriteStateIds(view, eventId, lists);
    return rewritten(answer, encode({ pdu_ids: ids.state, auth_chain_ids: ids.authChain }), [view]);
  },
};

export const eventAuth: Handler = {
  async rewrite(exchange, given) {
    const id = exchange.param("eventId");
    const about = await aboutEvent(exchange, given, id, (room, event) => `event_auth/${room}/${event}`);
    if (!about) return unchanged(given);
    const { view, answer, eventId, viaStandIn } = about;
    const lists = await EventLists.split(answer.body, ["auth_chain"]);
    const chain = { state: [], authChain: lists.list("auth_chain") };
    const { authChain } = await rewriteState(view, chain, viaStandIn ? undefined : eventId);
    return rewritten(answer, await lists.join({ auth_chain: authChain }), [view]);
  },
};
