import { unreadableAnswer } from "../../homeserver/upstream.js";
import { canonicalJson } from "../../matrix/canonical-json.js";
import { MatrixError } from "../../matrix/errors.js";
import { isObject, type Json, type JsonObject, stringAt, without } from "../../matrix/json.js";
import type { Lens } from "../../rooms/lens.js";
import { roomSummary, SUMMARY_FIELDS } from "../../rooms/previews.js";
import { parseAnswer } from "../../rooms/reader.js";
import { type Answer, encode, rewritten, unchanged } from "../answer.js";
import type { Exchange } from "../exchange.js";
import { inRoom, nobodyErased } from "../room-work.js";

/** How long one listing may spend reading rooms for the first time. Later requests find them read. */
const READING_MS = 10_000;

/** What is left of a room that could not be checked. */
function unchecked(summary: JsonObject): JsonObject {
  const bare = without(summary, [...SUMMARY_FIELDS.keys()]);
  return summary.children_state === undefined ? bare : { ...bare, children_state: [] };
}

/** A summary does not say who wrote its name or topic, so each room in a listing is checked by itself. */
async function rewriteSummaries(exchange: Exchange, keys: readonly string[]): Promise<Answer> {
  const answer = await exchange.forward();
  if (answer.status !== 200 || nobodyErased(exchange)) return unchanged(answer);
  const listing = parseAnswer(answer.body);
  if (!isObject(listing)) throw unreadableAnswer();
  const deadline = Date.now() + READING_MS;
  const lenses: Lens[] = [];
  let changed = false;
  const rewrite = async (summary: Json): Promise<Json> => {
    if (!isObject(summary)) throw unreadableAnswer();
    const roomId = stringAt(summary, "room_id") ?? "";
    const known = exchange.deps.rooms.peek(roomId);
    const inTime = Date.now() < deadline;
    // In an affected room the erased user may have written since it was last read.
    const fresh = inTime && known !== undefined && known.subjects.size > 0;
    const work = { roomId, fresh, stance: "outside", body: Buffer.from(canonicalJson(summary)) } as const;
    const checked = async (lens: Lens) => {
      lenses.push(lens);
      return roomSummary(lens, summary);
    };
    const result =
      inTime || known
        ? await inRoom(exchange, work, checked).catch((error: unknown) => {
            if (error instanceof MatrixError && error.status !== 503) return unchecked(summary);
            throw error;
          })
        : unchecked(summary);
    changed ||= result !== undefined;
    return result ?? summary;
  };
  for (const key of keys) {
    const value = listing[key];
    if (value === undefined || value === null) continue;
    const results: Json[] = [];
    for (const summary of Array.isArray(value) ? value : [value]) results.push(await rewrite(summary));
    listing[key] = Array.isArray(value) ? results : (results[0] ?? null);
  }
  return changed ? rewritten(answer, encode(listing), lenses) : unchanged(answer);
}

export const hierarchy = (exchange: Exchange) => rewriteSummaries(exchange, ["room", "children"]);
export const publicRooms = (exchange: Exchange) => rewriteSummaries(exchange, ["chunk"]);
