// The homeserver has never heard of a stand-in, so Lethe answers requests about one by itself.
import type { UpstreamAnswer } from "../../homeserver/upstream.js";
import type { StandInRef } from "../../store/stand-ins.js";
import type { RoomView } from "../../view/room-view.js";
import { nobodyErased } from "../deps.js";
import type { Exchange } from "../exchange.js";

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
  const found = await exchange.deps.roomStore.standIns.find(ids);
  return found.filter((ref) => roomId === undefined || ref.roomId === roomId);
}

/**
 * The real event behind an ID that the homeserver did not find, if that is a stand-in in the caller's view. The
 * homeserver did not get as far as checking the caller's membership, so Lethe does, against the room as it is now.
 */
export async function behindStandIn(
  exchange: Exchange,
  answer: UpstreamAnswer,
  id: string,
  roomId?: string,
): Promise<{ view: RoomView; eventId: string } | undefined> {
  const [ref] = isNotFound(answer) ? await standInsAmong(exchange, [id], roomId) : [];
  if (!ref) return undefined;
  const view = await exchange.view({ roomId: ref.roomId, hints: [ref.eventId], fresh: true, standIns: true });
  return view?.hasAccess && (await view.standIns.idOf(ref.eventId)) === id ? { view, eventId: ref.eventId } : undefined;
}
