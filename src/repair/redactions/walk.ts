import { stringAt } from "../../matrix/json.js";
import { EventSource } from "../../rooms/event-source.js";
import type { Room } from "../../rooms/room.js";
import type { Position } from "../../store/redactions.js";

export const REDACTION = "m.room.redaction";

/** A branch that forked before the last reading passes its heads by. It is followed this far below them. */
const FORK_DEPTH = 500;
/** A timestamp is only its sender's claim, so a first reading ends after a run of old ones, not at the first. */
const OLD_RUN = 100;
const EVENTS_HELD = 2000;

export interface Redaction {
  readonly id: string;
  readonly target: string;
}

export interface Reading {
  readonly redactions: Redaction[];
  readonly position: Position;
  /** False if it stopped at `most` events. */
  readonly complete: boolean;
}

/** The redactions that have entered a room since `from`. */
export async function readRedactions(room: Room, from: Position, most: number, signal: AbortSignal): Promise<Reading> {
  const newSource = () => new EventSource(room, Number.POSITIVE_INFINITY);
  let source = newSource();
  const depths: number[] = [];
  for (const id of room.heads) depths.push((await source.get(id))?.depth ?? from.depth);

  const first = from.heads.length === 0;
  const seen = new Set(from.heads);
  const pending = room.heads.map((id) => ({ id, oldRun: 0 }));
  const redactions: Redaction[] = [];
  for (let next = pending.pop(); next && seen.size < most; next = pending.pop()) {
    signal.throwIfAborted();
    if (seen.has(next.id)) continue;
    seen.add(next.id);
    if (seen.size % EVENTS_HELD === 0) source = newSource();
    const event = await source.get(next.id);
    if (!event) continue;
    const target = stringAt(room.version.redactsInContent ? event.content : event.json, "redacts");
    if (event.type === REDACTION && target !== undefined) redactions.push({ id: event.id, target });
    const oldRun = first && event.timestamp < from.since ? next.oldRun + 1 : 0;
    if (oldRun >= OLD_RUN || event.depth < from.depth - FORK_DEPTH) continue;
    for (const id of event.prevEvents) pending.push({ id, oldRun });
  }
  const position = { heads: room.heads, depth: Math.min(...depths), since: from.since };
  return { redactions, position, complete: seen.size < most };
}
