import { type UpstreamAnswer, unreadableAnswer } from "../../homeserver/upstream.js";
import { MatrixError } from "../../matrix/errors.js";
import { isRoomId } from "../../matrix/ids.js";
import { isObject, type Json, objectAt } from "../../matrix/json.js";
import { withAllowedUnsigned } from "../../rewrite/unsigned.js";
import { citedIds, listAt, parseAnswer, prevEventIds, roomUnreadable, tryReadPdu } from "../../rooms/reader.js";
import { liveEvent } from "../../view/live.js";
import { strippedState } from "../../view/previews.js";
import { followsRestated } from "../../view/restated.js";
import type { RoomView } from "../../view/room-view.js";
import { rewriteState } from "../../view/state.js";
import type { ViewRequest } from "../../view/views.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import { nobodyErased } from "../deps.js";
import { EventLists } from "../event-lists.js";
import type { Exchange } from "../exchange.js";
import { type Handler, viewFor } from "./handler.js";

const MAX_ID_LENGTH = 255;

function entering(exchange: Exchange, event: Json | undefined): ViewRequest {
  return { roomId: exchange.param("roomId"), stance: "entering", hints: prevEventIds(event) };
}

/** Ends an erased user's invitation, whose end the server would later be told of. Says whether the room has changed. */
async function clearWay({ deps }: Exchange, view: RoomView | undefined): Promise<boolean> {
  if (!view || view.context.hypothetical) return false;
  return deps.memberships.clearWayFor(view.context.hiddenUsers.server, view.context.room);
}

/** The homeserver acts on these requests, so a refusal must come before it sees them. */
async function admit(exchange: Exchange): Promise<undefined> {
  if (nobodyErased(exchange)) return;
  const open = () => exchange.view({ ...entering(exchange, exchange.content), fresh: true });
  const view = await open();
  await ((await clearWay(exchange, view)) ? await open() : view)?.checkEntry();
}

async function admittedView(exchange: Exchange, answer: UpstreamAnswer) {
  if (answer.status !== 200 || nobodyErased(exchange)) return undefined;
  return viewFor(exchange, answer, entering(exchange, exchange.content));
}

async function offer(exchange: Exchange, answer: UpstreamAnswer, mayAskAgain: boolean): Promise<Answer> {
  if (answer.status !== 200 || nobodyErased(exchange)) return unchanged(answer);
  const template = objectAt(parseAnswer(answer.body), "event");
  const view = await viewFor(exchange, answer, { ...entering(exchange, template), fresh: true });
  // A join beside the leave, and not after it, would make the room's next event one that the server cannot place.
  const newer = (await clearWay(exchange, view)) && mayAskAgain ? await exchange.askAgain() : undefined;
  if (newer) return offer(exchange, newer, false);
  await view?.checkEntry(citedIds(template, "auth_events"));
  // Only a template that names a pinned user gives anything away. Otherwise the server may never come.
  return view && exchange.deps.names.anyIn(answer.body.toString()) ? unchanged(answer, [view]) : unchanged(answer);
}

/** `make_join` and `make_knock`. A template is not changed: the event must cite the real room. */
export const makeEntry: Handler = { rewrite: (exchange, answer) => offer(exchange, answer, true) };

/** Remembered so that a later erasure knows who came before it, without trusting the join's own timestamp. */
async function rememberJoin(exchange: Exchange): Promise<void> {
  const { request, deps } = exchange;
  const [roomId, eventId] = [exchange.param("roomId"), exchange.param("eventId")];
  if (!request.credentials || !isRoomId(roomId) || eventId.length > MAX_ID_LENGTH) return;
  // The join has happened. Without this record its server is at worst taken for a stranger.
  await deps.roomStore
    .sawJoin(roomId, eventId, request.credentials.origin)
    .catch((error: unknown) => deps.log.warn({ err: error }, "A join could not be recorded"));
}

export const sendJoin: Handler = {
  admit,
  async rewrite(exchange, answer) {
    if (answer.status === 200) await rememberJoin(exchange);
    const view = await admittedView(exchange, answer);
    if (!view) return unchanged(answer);
    const { room } = view.context;
    const lists = await EventLists.split(answer.body, ["state", "auth_chain"]);
    const join = tryReadPdu(exchange.content ?? null, room.version);
    // A server that joins with partial state fetches the rest through the join's parents, which a hidden one prevents.
    const partial = lists.value("members_omitted") === true;
    const complete =
      partial && join && (!(await view.canPlace(join)) || (await followsRestated(view, join.prevEvents)));
    const given = complete
      ? await room.reader.state(join.id, exchange.claim())
      : { state: lists.list("state"), authChain: lists.list("auth_chain") };
    if (!given) throw roomUnreadable();
    const { state, authChain } = await rewriteState(view, given);
    const echo = lists.value("event");
    const values = {
      ...(isObject(echo) && { event: withAllowedUnsigned(echo) }),
      ...(complete && { members_omitted: false, servers_in_room: undefined }),
    };
    return rewritten(answer, await lists.join({ state, auth_chain: authChain }, values), [view]);
  },
};

export const sendKnock: Handler = {
  admit,
  async rewrite(exchange, answer) {
    const view = await admittedView(exchange, answer);
    if (!view) return unchanged(answer);
    const events = await strippedState(view, listAt(parseAnswer(answer.body), "knock_room_state"));
    return rewritten(answer, encode({ knock_room_state: events }), [view]);
  },
};

/** MSC2444. A peek starts from the newest event, so it has to wait until that is one the server may have. */
export const peek: Handler = {
  admit,
  async rewrite(exchange, answer) {
    const view = await admittedView(exchange, answer);
    if (!view) return unchanged(answer);
    const lists = await EventLists.split(answer.body, ["state", "auth_chain"]);
    const latest = view.context.source.give(lists.value("latest_event") ?? null);
    if (!latest) throw unreadableAnswer();
    const event = await liveEvent(view, latest);
    if (!event) throw new MatrixError(403, "M_FORBIDDEN", "This room cannot be peeked into until its next event");
    const given = { state: lists.list("state"), authChain: lists.list("auth_chain") };
    const { state, authChain } = await rewriteState(view, given);
    return rewritten(answer, await lists.join({ state, auth_chain: authChain }, { latest_event: event }), [view]);
  },
};
