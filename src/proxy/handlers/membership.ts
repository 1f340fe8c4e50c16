import { unreadableAnswer } from "../../homeserver/upstream.js";
import { MatrixError } from "../../matrix/errors.js";
import { isRoomId } from "../../matrix/ids.js";
import { isObject, objectAt } from "../../matrix/json.js";
import { withAllowedUnsigned } from "../../rewrite/unsigned.js";
import { listAt, parseAnswer, prevEventIds, roomUnreadable, tryReadPdu } from "../../rooms/reader.js";
import { liveEvent } from "../../view/live.js";
import { strippedState } from "../../view/previews.js";
import { rewriteState } from "../../view/state.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import { EventLists } from "../event-lists.js";
import type { Exchange } from "../exchange.js";
import { inRoom, nobodyErased, type RoomWork, refuseIfPinned, rewriteAnswer } from "../room-work.js";

const MAX_ID_LENGTH = 255;

function entering(exchange: Exchange, hints: readonly string[]): RoomWork {
  return { roomId: exchange.param("roomId"), stance: "entering", hints };
}

/** The homeserver acts on these requests, so a refusal must come before it sees them. */
async function checkEntry(exchange: Exchange): Promise<RoomWork> {
  if (nobodyErased(exchange)) return entering(exchange, []);
  const work = entering(exchange, prevEventIds(exchange.content));
  await inRoom(exchange, { ...work, fresh: true }, (view) => refuseIfPinned(exchange, view));
  return work;
}

/** `make_join` and `make_knock`. A template is not changed: the event must cite the real room. */
export async function makeEntry(exchange: Exchange): Promise<Answer> {
  const answer = await exchange.forward();
  if (answer.status !== 200 || nobodyErased(exchange)) return unchanged(answer);
  const work = entering(exchange, prevEventIds(objectAt(parseAnswer(answer.body), "event")));
  return rewriteAnswer(exchange, { ...work, fresh: true }, async (view) => {
    await refuseIfPinned(exchange, view);
    // Only a template that names a pinned user gives anything away. Otherwise the server may never come.
    return exchange.names.anyIn(answer.body.toString()) ? unchanged(answer, [view]) : unchanged(answer);
  });
}

/** Remembered so that a later erasure knows who came before it, without trusting the join's own timestamp. */
async function rememberJoin(exchange: Exchange): Promise<void> {
  const { request, deps } = exchange;
  const [roomId, eventId] = [exchange.param("roomId"), exchange.param("eventId")];
  if ((await exchange.forward()).status !== 200 || !request.credentials) return;
  if (!isRoomId(roomId) || eventId.length > MAX_ID_LENGTH) return;
  // The join has happened. Without this record its server is at worst taken for a stranger.
  await deps.rooms.options.store
    .sawJoin(roomId, eventId, request.credentials.origin)
    .catch((error: unknown) => deps.log.warn({ err: error }, "A join could not be recorded"));
}

export async function sendJoin(exchange: Exchange): Promise<Answer> {
  const work = await checkEntry(exchange);
  await rememberJoin(exchange);
  return rewriteAnswer(exchange, work, async (view, answer) => {
    const { room } = view.context;
    const lists = await EventLists.split(answer.body, ["state", "auth_chain"]);
    const join = tryReadPdu(exchange.content ?? null, room.version);
    // A server that joins with partial state fetches the rest through the join's parents, which a hidden one prevents.
    const complete = lists.value("members_omitted") === true && join && !(await view.canPlace(join));
    const given = complete
      ? await room.reader.state(join.id)
      : { state: lists.list("state"), authChain: lists.list("auth_chain") };
    if (!given) throw roomUnreadable();
    const { state, authChain } = await rewriteState(view, given);
    const echo = lists.value("event");
    const values = {
      ...(isObject(echo) && { event: withAllowedUnsigned(echo) }),
      ...(complete && { members_omitted: false, servers_in_room: undefined }),
    };
    return rewritten(answer, await lists.join({ state, auth_chain: authChain }, values), [view]);
  });
}

export async function sendKnock(exchange: Exchange): Promise<Answer> {
  return rewriteAnswer(exchange, await checkEntry(exchange), async (view, answer) => {
    const events = await strippedState(view, listAt(parseAnswer(answer.body), "knock_room_state"));
    return rewritten(answer, encode({ knock_room_state: events }), [view]);
  });
}

/** MSC2444. A peek starts from the newest event, so it has to wait until that is one the server may have. */
export async function peek(exchange: Exchange): Promise<Answer> {
  return rewriteAnswer(exchange, await checkEntry(exchange), async (view, answer) => {
    const lists = await EventLists.split(answer.body, ["state", "auth_chain"]);
    const latest = view.context.source.give(lists.value("latest_event") ?? null);
    if (!latest) throw unreadableAnswer();
    const event = await liveEvent(view, latest);
    if (!event) throw new MatrixError(403, "M_FORBIDDEN", "This room cannot be peeked into until its next event");
    const { state, authChain } = await rewriteState(view, {
      state: lists.list("state"),
      authChain: lists.list("auth_chain"),
    });
    return rewritten(answer, await lists.join({ state, auth_chain: authChain }, { latest_event: event }), [view]);
  });
}
