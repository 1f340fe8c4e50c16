import { LRUCache } from "lru-cache";
import type { JsonObject } from "../matrix/json.js";
import type { Fact } from "../rewrite/facts.js";
import type { Fate, Standing } from "../rewrite/fate.js";
import type { Recipe } from "../rewrite/stand-in.js";
import { upTo } from "../util/lru.js";
import { KeyedSemaphore } from "../util/semaphore.js";
import { ParsedEvents } from "./parsed-events.js";
import { Seams } from "./seams.js";

/** What the state before an event says of one server. */
export interface Visibility {
  readonly joined: boolean;
  /** History visibility lets it read the event. */
  readonly visible: boolean;
}

/**
 * What requests share. All of it is bounded and can be worked out again. Only `parsedEvents`, `seams` and `unscrubbed` hold
 * message content.
 */
export class Caches {
  readonly parsedEvents = new ParsedEvents();
  readonly seams = new Seams();
  /** By a parsed event's content: its stand-in, if that has been seen to take the content as it is. */
  readonly unscrubbed = new WeakMap<JsonObject, { signed: JsonObject; dressed: JsonObject }>();
  readonly standings = new LRUCache<string, Standing>(upTo(100_000));
  readonly fates = new LRUCache<string, Fate>(upTo(100_000));
  readonly recipes = new LRUCache<string, Recipe>(upTo(20_000));
  readonly signedStandIns = new LRUCache<string, JsonObject>(upTo(10_000));
  readonly pseudonyms = new LRUCache<string, string>(upTo(10_000));
  /** An erased user's display names and avatars, by their latest membership event. */
  readonly profiles = new LRUCache<string, readonly string[]>(upTo(5000));
  /** State events that have left the current state and its auth chain. */
  readonly pastFacts = new LRUCache<string, Fact>(upTo(50_000));
  readonly visibilities = new LRUCache<string, Visibility>(upTo(50_000));
  /** Exposures and stranded events that are in the store already. */
  readonly recorded = new LRUCache<string, true>(upTo(50_000));
  /** What a server that asks for every seam was lately given. It lapses, in case an answer was lost on its way. */
  readonly backfilled = new LRUCache<string, true>({ ...upTo(50_000), ttl: 600_000 });
  /** Where such a server's last page ended. */
  readonly backfillEnds = new LRUCache<string, string[]>({ ...upTo(5000), ttl: 600_000 });
  /** A digest of what each room's summary said when the room was last read for one. */
  readonly summaries = new LRUCache<string, string>(upTo(50_000));
  /** One request mints for a view at a time, so that a caller's retry waits for a long run and does not repeat it. */
  readonly minting = new KeyedSemaphore(1);
}
