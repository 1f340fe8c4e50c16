// The homeserver answers a transaction before it has judged the events in it, and never says how that went.
import { setTimeout as sleep } from "node:timers/promises";
import type { Pdu } from "../matrix/pdu.js";
import { EventSource } from "../rooms/event-source.js";
import { tryReadPdu } from "../rooms/reader.js";
import type { Room } from "../rooms/room.js";
import type { SignedDraft } from "./event-chain.js";

const FIRST_WAIT_MS = 50;
/** Each look counts against the homeserver's rate limit for Lethe's own reads. */
const LONGEST_WAIT_MS = 500;
const PAGE = 100;
const MOST_READS = 1000;

/** False if `isDone` has not come true within `patience` milliseconds. */
export async function poll(isDone: () => Promise<boolean>, patience: number, signal?: AbortSignal): Promise<boolean> {
  const deadline = performance.now() + patience;
  for (let wait = FIRST_WAIT_MS; performance.now() < deadline; wait = Math.min(wait * 2, LONGEST_WAIT_MS)) {
    await sleep(wait, undefined, { signal });
    if (await isDone()) return true;
  }
  return false;
}

/** The first of a chain of events that the homeserver has rejected or dropped. It still serves a rejected one by ID. */
export async function firstRejected(room: Room, chain: readonly SignedDraft[]): Promise<SignedDraft | undefined> {
  const page = await room.reader.backfill([chain.at(-1)?.id ?? ""], Math.min(chain.length, PAGE));
  const inHistory = new Set(page.map((json) => tryReadPdu(json, room.version)?.id));
  for (const event of chain) {
    // Synapse does not show a redaction whose target it lacks.
    if (inHistory.has(event.id) || event.draft.type === "m.room.redaction") continue;
    if (!(await room.reader.stateIds(event.id))) return event;
  }
  return undefined;
}

export interface Growth {
  /** The events that were not known, newest first. */
  readonly others: Pdu[];
  /** The known events that the room now rests on. A soft-failed event is never among them. */
  readonly restsOn: ReadonlySet<string>;
}

/**
 * What lies between a room's heads and the events that are known. A new event may follow any old one, so the walk goes
 * down from the heads at which the room was read as well, deepest first, and what it finds below those is not new.
 */
export async function growthSince(room: Room, heads: readonly string[], known: ReadonlySet<string>): Promise<Growth> {
  const source = new EventSource(room, Number.POSITIVE_INFINITY);
  const others: Pdu[] = [];
  const restsOn = new Set<string>();
  const reached = new Set<string>();
  const old = new Set(room.heads);
  const pending: Pdu[] = [];
  const reach = async (id: string) => {
    const event = reached.has(id) ? undefined : await source.get(id);
    reached.add(id);
    if (event) pending.push(event);
  };
  const reachFromNew = async (id: string) => (known.has(id) ? restsOn.add(id) : reach(id));

  for (const id of heads) await reachFromNew(id);
  for (const id of pending.length > 0 ? room.heads : []) await reach(id);
  while (reached.size < MOST_READS && pending.some(({ id }) => !old.has(id))) {
    const event = pending.sort((a, b) => a.depth - b.depth).pop();
    const isOld = event === undefined || old.has(event.id);
    if (!isOld) others.push(event);
    for (const parent of event?.prevEvents ?? []) {
      if (isOld) old.add(parent);
      await (isOld ? reach(parent) : reachFromNew(parent));
    }
  }
  return { others, restsOn };
}
