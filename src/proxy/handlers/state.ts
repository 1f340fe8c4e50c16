import type { UpstreamAnswer } from "../../homeserver/upstream.js";
import { idsAt, parseAnswer } from "../../rooms/reader.js";
import type { RoomView } from "../../view/room-view.js";
import { rewriteState, rewriteStateIds } from "../../view/state.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import { EventLists } from "../event-lists.js";
import type { Exchange } from "../exchange.js";
import { aboutStandIn, rewriteAnswer } from "../room-work.js";

/** `real` is false when the caller asked about the stand-in of `eventId`. */
type Rewrite = (view: RoomView, answer: UpstreamAnswer, eventId: string, real: boolean) => Promise<Answer>;

/**
 * These endpoints answer about one event. For a stand-in, the real event's answer is read and rewritten in its place:
 * homeservers give state to every member, whatever the history visibility.
 */
async function aboutEvent(
  exchange: Exchange,
  id: string,
  pathFor: (room: string, event: string) => string,
  rewrite: Rewrite,
) {
  const roomId = exchange.param("roomId");
  if ((await exchange.forward()).status === 200) {
    return rewriteAnswer(exchange, { roomId, hints: [id] }, (view, answer) => rewrite(view, answer, id, true));
  }
  return aboutStandIn(exchange, id, roomId, async (view, eventId) => {
    const path = pathFor(encodeURIComponent(roomId), encodeURIComponent(eventId));
    const answer = await exchange.deps.client.request("GET", `/_matrix/federation/v1/${path}`);
    return answer.status === 200 ? rewrite(view, answer, eventId, false) : undefined;
  });
}

export function state(exchange: Exchange): Promise<Answer> {
  const id = exchange.query.get("event_id") ?? "";
  return aboutEvent(
    exchange,
    id,
    (room, event) => `state/${room}?event_id=${event}`,
    async (view, answer) => {
      const lists = await EventLists.split(answer.body, ["pdus", "auth_chain"]);
      const result = await rewriteState(view, { state: lists.list("pdus"), authChain: lists.list("auth_chain") });
      return rewritten(answer, await lists.join({ pdus: result.state, auth_chain: result.authChain }), [view]);
    },
  );
}

export function stateIds(exchange: Exchange): Promise<Answer> {
  const id = exchange.query.get("event_id") ?? "";
  return aboutEvent(
    exchange,
    id,
    (room, event) => `state_ids/${room}?event_id=${event}`,
    async (view, answer, eventId) => {
      if (view.context.hiddenUsers.ids.size === 0) return unchanged(answer, [view]);
      const json = parseAnswer(answer.body);
      const ids = await rewriteStateIds(view, eventId, {
        state: idsAt(json, "pdu_ids"),
        authChain: idsAt(json, "auth_chain_ids"),
      });
      return rewritten(answer, encode({ pdu_ids: ids.state, auth_chain_ids: ids.authChain }), [view]);
    },
  );
}

export function eventAuth(exchange: Exchange): Promise<Answer> {
  return aboutEvent(
    exchange,
    exchange.param("eventId"),
    (room, event) => `event_auth/${room}/${event}`,
    async (view, answer, eventId, real) => {
      const lists = await EventLists.split(answer.body, ["auth_chain"]);
      const { authChain } = await rewriteState(
        view,
        { state: [], authChain: lists.list("auth_chain") },
        real ? eventId : undefined,
      );
      return rewritten(answer, await lists.join({ auth_chain: authChain }), [view]);
    },
  );
}
