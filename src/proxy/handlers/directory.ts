import { createHash } from "node:crypto";
import { type UpstreamAnswer, unreadableAnswer } from "../../homeserver/upstream.js";
import { canonicalJson } from "../../matrix/canonical-json.js";
import { MatrixError } from "../../matrix/errors.js";
import { isObject, type Json, type JsonObject, stringAt, without } from "../../matrix/json.js";
import { parseAnswer } from "../../rooms/reader.js";
import { roomSummary, SUMMARY_FIELDS } from "../../view/previews.js";
import type { RoomView } from "../../view/room-view.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import { nobodyErased } from "../deps.js";
import type { Exchange } from "../exchange.js";
import type { Handler } from "./handler.js";

/** How long one listing may spend reading rooms for the first time. Later requests find them read. */
const READING_MS = 10_000;

/** What is left of a room that could not be checked. */
function unchecked({ deps: { names } }: Exchange, summary: JsonObject): JsonObject {
  const naming = Object.entries(summary).filter(([, value]) => names.anyIn(canonicalJson(value)));
  const bare = without(summary, [...SUMMARY_FIELDS.keys(), ...naming.map(([field]) => field)]);
  return summary.children_state === undefined ? bare : { ...bare, children_state: [] };
}

/**
 * A summary does not say who wrote its name or topic, so the room is read, and read again whenever they have changed.
 * Nothing comes back if no erasure touches the room.
 */
async function checkSummary(exchange: Exchange, summary: JsonObject, views: RoomView[], mayRead: boolean) {
  const { rooms } = exchange.deps;
  const { summaries } = exchange.deps.views.deps.caches;
  const roomId = stringAt(summary, "room_id") ?? "";
  const body = Buffer.from(canonicalJson(without(summary, ["num_joined_members"])));
  const digest = createHash("sha256").update(body).digest("base64");
  const fresh = summaries.get(roomId) !== digest;
  if (!mayRead && (fresh || !rooms.peek(roomId))) return unchecked(exchange, summary);
  try {
    const view = await exchange.view({ roomId, fresh, body, stance: "outside" });
    if (view) views.push(view);
    const result = view && (await roomSummary(view, summary));
    if ((await exchange.caller()) !== exchange.deps.serverName) summaries.set(roomId, digest);
    return result;
  } catch (error) {
    if (error instanceof MatrixError && error.status !== 503) return unchecked(exchange, summary);
    throw error;
  }
}

async function rewriteSummaries(exchange: Exchange, answer: UpstreamAnswer, keys: readonly string[]): Promise<Answer> {
  if (answer.status !== 200 || nobodyErased(exchange)) return unchanged(answer);
  const listing = parseAnswer(answer.body);
  if (!isObject(listing)) throw unreadableAnswer();
  const deadline = Date.now() + READING_MS;
  const views: RoomView[] = [];
  let changed = false;
  for (const key of keys) {
    const value = listing[key];
    if (value === undefined || value === null) continue;
    const results: Json[] = [];
    for (const summary of Array.isArray(value) ? value : [value]) {
      if (!isObject(summary)) throw unreadableAnswer();
      const result = await checkSummary(exchange, summary, views, Date.now() < deadline);
      changed ||= result !== undefined;
      results.push(result ?? summary);
    }
    listing[key] = Array.isArray(value) ? results : (results[0] ?? null);
  }
  return changed ? rewritten(answer, encode(listing), views) : unchanged(answer);
}

export const hierarchy: Handler = {
  rewrite: (exchange, answer) => rewriteSummaries(exchange, answer, ["room", "children"]),
};
export const publicRooms: Handler = { rewrite: (exchange, answer) => rewriteSummaries(exchange, answer, ["chunk"]) };
