// A stand-in cites the one before it, so a run is found from its newest event and minted from its oldest. A long one
// is read twice, a batch at a time: backwards to cut it into batches, and forwards to mint them.
import { LRUCache } from "lru-cache";
import { tooMuchToRead } from "../rooms/event-source.js";
import { Stale } from "../rooms/room.js";
import type { Caches } from "./caches.js";
import type { ViewContext } from "./context.js";

/** A run of up to this many events is held in memory whole, and read only once. */
export const SHORT_RUN = 3000;
const BATCH = 1000;

/** Minting stopped at an event that must have its stand-in first. */
export class TooFar extends Error {
  constructor(
    readonly eventId: string,
    readonly reads: number,
  ) {
    super("The run of replaced events goes on");
  }
}

export interface Reach {
  /** After this many events have been read, minting stops at the next one that lacks its stand-in. */
  readonly reads: number;
  /** It never stops at these. */
  readonly except: ReadonlySet<string>;
}

/** Mints in a view that is made for the purpose and then dropped, with all that it has read. */
export type MintBatch = (caches: Caches, ids: readonly string[], reach: Reach) => Promise<TooFar | undefined>;

export interface Watcher {
  readonly signal?: AbortSignal;
  /** Called with the number of events that a batch went through. */
  advance?(events: number): void;
}

/** What a run is worked out with would push everything else out of the shared caches. */
function cachesForRun(shared: Caches): Caches {
  const max = 2 * BATCH;
  return { ...shared, standings: new LRUCache({ max }), fates: new LRUCache({ max }), recipes: new LRUCache({ max }) };
}

/** Mints `ids` and all behind them, after a first attempt has come to `stop`. */
export async function mintLongRun(
  { room, caches, maxReads }: ViewContext,
  mintBatch: MintBatch,
  { ids, stop }: { ids: readonly string[]; stop: TooFar },
  { signal, advance }: Watcher,
): Promise<void> {
  const own = cachesForRun(caches);
  // An event may turn out to have no valid stand-in, and stopping at it again would never end.
  const except = new Set([stop.eventId]);
  const pending = [
    { ids, reads: 2 * SHORT_RUN },
    { ids: [stop.eventId], reads: BATCH },
  ];
  let length = stop.reads;
  for (let batch = pending.pop(); batch; batch = pending.pop()) {
    signal?.throwIfAborted();
    if (room.erasures.outdated) throw new Stale();
    const further = await mintBatch(own, batch.ids, { reads: batch.reads, except });
    advance?.(further?.reads ?? BATCH);
    if (!further) continue;
    if (batch.reads === BATCH) length += further.reads;
    if (length > maxReads) throw tooMuchToRead();
    except.add(further.eventId);
    pending.push({ ids: batch.ids, reads: 2 * batch.reads }, { ids: [further.eventId], reads: BATCH });
  }
}
