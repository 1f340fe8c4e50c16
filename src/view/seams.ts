// A Synapse stranger asks for the event and the state at each seam of a page, one request after another, and a homeserver
// holds back such a burst. So what it has just said is kept for a moment.
import { LRUCache } from "lru-cache";
import type { UpstreamAnswer } from "../homeserver/upstream.js";
import type { Pdu } from "../matrix/pdu.js";
import type { EventSource } from "../rooms/event-source.js";
import { upTo } from "../util/lru.js";

/** A page's seams are asked about at once. These hold content, and so go by a timer. */
const BRIEFLY = { ttl: 30_000, ttlAutopurge: true };
const SEAMS_KEPT = 500;
const ANSWER_BYTES_KEPT = 8 * 2 ** 20;

/** A seam in a page that one server was given. */
export interface Seam {
  readonly server: string;
  /** As that server may see it. */
  readonly event: Pdu;
  /** The room's newest events in the reading that the page was rewritten with, which can be a moment later than the page. */
  readonly heads: readonly string[];
  /** Seams with the same stretch have the same state before them. */
  readonly stretch: string;
}

/** Gives each event the earliest one at hand from which it follows in a single line, with no change of state. */
export function stretchesIn(source: Pick<EventSource, "peek">): (event: Pdu) => string {
  const known = new Map<string, string>();
  const quietParent = ({ prevEvents: [only, ...others] }: Pdu) => {
    const parent = only !== undefined && others.length === 0 ? source.peek(only) : undefined;
    return parent?.stateKey === undefined ? parent : undefined;
  };
  return (event) => {
    const line = new Set<string>();
    let first = event.id;
    for (let each: Pdu | undefined = event; each && !line.has(each.id); each = quietParent(each)) {
      first = known.get(each.id) ?? each.id;
      if (known.has(each.id)) break;
      line.add(each.id);
    }
    for (const id of line) known.set(id, first);
    return first;
  };
}

export class Seams {
  readonly #seams = new LRUCache<string, Seam>({ ...upTo(SEAMS_KEPT), ...BRIEFLY });
  readonly #answers = new LRUCache<string, UpstreamAnswer>({
    maxSize: ANSWER_BYTES_KEPT,
    sizeCalculation: ({ body }) => body.buffer.byteLength || 1,
    ...BRIEFLY,
  });

  note(seam: Seam): void {
    this.#seams.set(`${seam.server} ${seam.event.id}`, seam);
  }

  find(server: string, eventId: string): Seam | undefined {
    return this.#seams.get(`${server} ${eventId}`);
  }

  /** What the homeserver told the same server, since the same heads, about any seam of the stretch. */
  answerAbout(seam: Seam, question: string): UpstreamAnswer | undefined {
    return this.#answers.get(keyOf(seam, question));
  }

  keepAnswer(seam: Seam, question: string, answer: UpstreamAnswer): void {
    if (!this.answerAbout(seam, question)) this.#answers.set(keyOf(seam, question), answer);
  }
}

const keyOf = ({ server, stretch, heads }: Seam, question: string) =>
  JSON.stringify([question, server, stretch, heads]);
