import { setImmediate as nextTurn } from "node:timers/promises";
import type { UpstreamAnswer } from "../homeserver/upstream.js";
import { MatrixError } from "../matrix/errors.js";
import type { Room } from "../rooms/room.js";
import type { StandInRef } from "../store/stand-ins.js";
import type { Stance } from "../view/hidden-users.js";
import { RoomView } from "../view/room-view.js";
import { type Answer, unchanged } from "./answer.js";
import type { Exchange } from "./exchange.js";

const PINNED_ADVICE =
  "This room's history cannot be shared with servers that are new to it. Ask a room administrator to upgrade the room, then join the new one.";

export interface RoomWork {
  readonly roomId: string;
  readonly stance?: Stance;
  /** Event IDs from the request or the answer, as a way into the room. */
  readonly hints?: readonly string[];
  readonly fresh?: boolean;
  /** The answer to be rewritten. */
  readonly body?: Buffer;
  /** The request is about stand-ins, so even a room without erased users has work to do. */
  readonly standIns?: boolean;
}

/** Whether nobody has ever been erased, so that no room needs reading. Throws while that cannot be known. */
export function nobodyErased({ deps }: Exchange): boolean {
  deps.erased.assertCurrent();
  return deps.erased.size === 0;
}

/**
 * Verifies the caller and reads the store while the homeserver works on its answer. Nothing comes back if nobody is
 * erased. A failure counts only if the result is awaited.
 */
export function meanwhile<T>(exchange: Exchange, read: () => Promise<T>): Promise<T | undefined> {
  exchange.forward().catch(() => {});
  // undici writes the request at the end of this turn, and must not be kept waiting.
  const result = nextTurn().then(() => (nobodyErased(exchange) ? undefined : exchange.caller().then(read)));
  result.catch(() => {});
  return result;
}

async function roomFor(exchange: Exchange, server: string, work: RoomWork, named: readonly string[]): Promise<Room> {
  const { rooms } = exchange.deps;
  const known = work.fresh ? undefined : rooms.peek(work.roomId);
  const member = (work.stance ?? "member") === "member" && exchange.transport.previewFor === undefined;
  // A caller or an erased user that the last reading does not show in the room may have come since.
  const current =
    known && (!member || known.servers.has(server)) && named.every((userId) => known.subjects.has(userId));
  return current ? known : rooms.open(work.roomId, { fresh: true, hints: work.hints ?? [] });
}

/**
 * Runs a rewrite for the verified caller: nobody else can make Lethe read a room. Nothing comes back if no erasure
 * touches the room or the answer, or if the caller is the homeserver itself.
 */
export async function inRoom<T>(
  exchange: Exchange,
  work: RoomWork,
  rewrite: (view: RoomView) => Promise<T>,
): Promise<T | undefined> {
  if (nobodyErased(exchange)) return undefined;
  const { deps, names } = exchange;
  const server = await exchange.caller();
  if (server === deps.serverName) return undefined;
  return exchange.transport.metered(server, async () => {
    // Entering an affected room has just read it, so a pass over an answer that can be huge would tell nothing new.
    const read = work.stance === "entering" && deps.rooms.peek(work.roomId)?.subjects.size;
    const named = work.body && !read ? await names.allIn([work.body]) : [];
    const room = await roomFor(exchange, server, work, named);
    if (room.subjects.size === 0 && named.length === 0 && !work.standIns) return undefined;
    const options = { server, names, stance: work.stance ?? "member", maxReads: deps.limits.events_per_request };
    return rewrite(await RoomView.open(deps.rooms, room, options));
  });
}

export async function refuseIfPinned(exchange: Exchange, view: RoomView): Promise<void> {
  if (!(await view.refusesEntry())) return;
  const refusal = { roomId: view.context.room.id, server: view.context.hiddenUsers.server };
  if (exchange.transport.previewFor === undefined) await exchange.deps.recorder.refusal(refusal);
  throw new MatrixError(403, "M_FORBIDDEN", PINNED_ADVICE);
}

/** Dendrite answers servers that are not in the room. Such a reading is a peek, and must not admit one past a pin. */
export async function refusePeekIfPinned(exchange: Exchange, view: RoomView): Promise<void> {
  if (exchange.transport.previewFor === undefined) await refuseIfPinned(exchange, view);
}

/** `inRoom` for a successful answer from the homeserver. Any other is passed on. */
export async function rewriteAnswer(
  exchange: Exchange,
  work: RoomWork,
  rewrite: (view: RoomView, answer: UpstreamAnswer) => Promise<Answer>,
): Promise<Answer> {
  const answer = await exchange.forward();
  if (answer.status !== 200) return unchanged(answer);
  const result = await inRoom(exchange, { ...work, body: answer.body }, async (view) => {
    if (work.stance !== "entering") await refusePeekIfPinned(exchange, view);
    return rewrite(view, answer);
  });
  return result ?? unchanged(answer);
}

/** Whether the homeserver only failed to find something, as it must with a stand-in. Its refusals stand. */
export function isNotFound({ status }: UpstreamAnswer): boolean {
  return status === 404 || status === 400 || status === 500;
}

export async function standInsAmong(
  exchange: Exchange,
  ids: readonly string[],
  roomId?: string,
): Promise<StandInRef[]> {
  if (nobodyErased(exchange)) return [];
  const found = await exchange.deps.rooms.options.store.standIns.find(ids);
  return found.filter((ref) => roomId === undefined || ref.roomId === roomId);
}

/** Whether Lethe may answer by itself. A preview's made-up server is in no room, and is shown what a member would get. */
export function mayAnswer(exchange: Exchange, view: RoomView): boolean {
  return view.hasAccess || exchange.transport.previewFor !== undefined;
}

/**
 * Answers a request about a stand-in, which the homeserver has never heard of. It did not get as far as checking the
 * caller's membership, so Lethe does, against the room as it is now. In every other case its answer stands.
 */
export async function aboutStandIn(
  exchange: Exchange,
  id: string,
  roomId: string | undefined,
  answerFor: (view: RoomView, eventId: string, notFound: UpstreamAnswer) => Promise<Answer | undefined>,
): Promise<Answer> {
  const answer = await exchange.forward();
  const [ref] = isNotFound(answer) ? await standInsAmong(exchange, [id], roomId) : [];
  const work = ref && { roomId: ref.roomId, hints: [ref.eventId], fresh: true, standIns: true };
  const own =
    work &&
    (await inRoom(exchange, work, async (view) => {
      const known = mayAnswer(exchange, view) && (await view.standIns.idOf(ref.eventId)) === id;
      return known ? answerFor(view, ref.eventId, answer) : undefined;
    }));
  return own ?? unchanged(answer);
}
