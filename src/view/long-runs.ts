// A stand-in cites the one before it, so a run is found from its newest event and minted from its oldest. A long one
// is read twice, a batch at a time: backwards to cut it into batches, and forwards to mint them.
import { LRUCache } from "lru-cache";
import { tooMuchToRead } from "../rooms/event-source.js";
import { Stale } from "../rooms/room.js";
import type { Caches } from "./caches.js";
import type { ViewContext } from "./context.js";

/** For a caller who is waiting, this many events are held in memory and so read only once. */
const IN_ONE_GO = 15_000;
export const BATCH = 1000;

/** Minting stopped at an event that must have its stand-in first. */
export class TooFar {
  // Not an Error, whose stack would keep alive the view that threw it, with all that it has read.
  constructor(
    readonly eventId: string,
    readonly reads: number,
  ) {}
}

export interface Reach {
  /** After this many events have been read, minting stops at the next one that lacks its stand-in. */
  readonly reads: number;
  /** It never stops at these. */
  readonly except: ReadonlySet<string>;
}

/** Mints in a view that is made for the purpose and then dropped, with all that it has read. */
export type MintBatch = (caches: Caches, ids: readonly string[], reach: Reach) => Promise<TooFar | undefined>;

/** For minting that no caller is waiting for. */
export interface InBackground {
  readonly signal: AbortSignal;
  /** Called with the number of events that were read for a batch. */
  advance(events: number): void;
}

export interface Minter {
  /** Mints what was asked for, in the view that asked. */
  own(reach: Reach): Promise<TooFar | undefined>;
  readonly batch: MintBatch;
}

/** What a run is worked out with would push everything else out of the shared caches. */
function cachesForRun(shared: Caches): Caches {
  const max = 2 * BATCH;
  return { ...shared, standings: new LRUCache({ max }), fates: new LRUCache({ max }), recipes: new LRUCache({ max }) };
}

/** The part of a run that lies beyond the reach of the view that asked for it. */
class LongRun {
  private readonly caches: Caches;
  private length = 0;

  constructor(
    private readonly context: ViewContext,
    private readonly mintBatch: MintBatch,
    private readonly stops: Set<string>,
    private readonly background: InBackground | undefined,
  ) {
    this.caches = cachesForRun(context.caches);
  }

  /** Mints the event that was stopped at, and all that it rests on. */
  async mintUpTo({ eventId, reads }: TooFar, isNew = true): Promise<void> {
    if (isNew) this.length += reads;
    if (this.length > this.context.maxReads) throw tooMuchToRead();
    this.stops.add(eventId);
    // The second reading must get past where the first one stopped.
    for (let reach = BATCH; ; reach *= 2) {
      this.background?.signal.throwIfAborted();
      if (this.context.room.erasures.outdated) throw new Stale();
      const further = await this.mintBatch(this.caches, [eventId], { reads: reach, except: this.stops });
      this.background?.advance(further?.reads ?? BATCH);
      if (!further) return;
      await this.mintUpTo(further, reach === BATCH);
    }
  }
}

/** Mints what was asked for, and first whatever lies too far behind it. */
export async function mintInBatches(context: ViewContext, minter: Minter, background?: InBackground): Promise<void> {
  // An event may turn out to have no valid stand-in, and stopping at it again would never end.
  const except = new Set<string>();
  const reach = { reads: background ? BATCH : IN_ONE_GO, except };
  let run: LongRun | undefined;
  for (let stop = await minter.own(reach); stop; stop = await minter.own(reach)) {
    run ??= new LongRun(context, minter.batch, except, background);
    await run.mintUpTo(stop);
  }
}
