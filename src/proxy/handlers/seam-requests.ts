// A request about a seam, answered from what the homeserver has just told the same server.
import type { UpstreamAnswer } from "../../homeserver/upstream.js";
import { stringifyJson } from "../../matrix/canonical-json.js";
import { MatrixError } from "../../matrix/errors.js";
import { hasHeads } from "../../rooms/state-reader.js";
import type { Seam } from "../../view/seams.js";
import { JSON_HEADERS } from "../answer.js";
import type { Exchange } from "../exchange.js";
import { transaction } from "./handler.js";

export type StateQuestion = "state" | "state_ids";

const seamsOf = ({ deps }: Exchange) => deps.views.deps.caches.seams;

/** By the name that the caller claims, so nothing of it may be given before `isAllowedNow`. */
function seamAt(exchange: Exchange, eventId: string | null): Seam | undefined {
  return seamsOf(exchange).find(exchange.request.credentials?.origin ?? "", eventId ?? "");
}

function seamInQuery(exchange: Exchange): Seam | undefined {
  const seam = seamAt(exchange, exchange.query.get("event_id"));
  return seam?.event.roomId === exchange.param("roomId") ? seam : undefined;
}

/** Checks the caller against the room as it is now. In any doubt the homeserver is asked after all. */
async function isAllowedNow(exchange: Exchange, seam: Seam, { hasContent }: { hasContent: boolean }) {
  const { roomId } = seam.event;
  const known = exchange.deps.rooms.peek(roomId);
  if (hasContent && !(known && hasHeads(known, seam.heads))) return false;
  const view = await exchange.view({ roomId, fresh: true }).catch((error: unknown) => {
    if (!(error instanceof MatrixError)) throw error;
  });
  return view?.hasAccess === true && (!hasContent || hasHeads(view.context.room, seam.heads));
}

export async function recallEvent(exchange: Exchange): Promise<UpstreamAnswer | undefined> {
  const seam = seamAt(exchange, exchange.param("eventId"));
  if (!seam || !(await isAllowedNow(exchange, seam, { hasContent: true }))) return undefined;
  const body = Buffer.from(stringifyJson(transaction(exchange, [seam.event.json])));
  return { status: 200, headers: JSON_HEADERS, body };
}

export async function recallState(exchange: Exchange, question: StateQuestion): Promise<UpstreamAnswer | undefined> {
  const seam = seamInQuery(exchange);
  const answer = seam && seamsOf(exchange).answerAbout(seam, question);
  return answer && (await isAllowedNow(exchange, seam, { hasContent: question === "state" })) ? answer : undefined;
}

/** The homeserver has checked the caller's name, or it would not have answered. */
export function keepState(exchange: Exchange, question: StateQuestion, answer: UpstreamAnswer): void {
  const seam = answer.status === 200 ? seamInQuery(exchange) : undefined;
  if (seam) seamsOf(exchange).keepAnswer(seam, question, answer);
}
