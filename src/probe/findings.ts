/** What fails a probe, besides the ID: `content` is from the user's own events, or from an upgrade's copy of one. */
export type LeakKind = "content" | "display_name" | "avatar" | "quotation" | "copy";
export type FindingKind = LeakKind | "user_id" | "pending_membership" | "bad_hash" | "bad_signature" | "unanswered";

/** What Lethe knowingly leaves. */
const LEFT_KINDS = ["typed_name", "repeated_words", "reused_avatar", "room_details"] as const;
export type LeftKind = (typeof LEFT_KINDS)[number];

const EVENTS_LISTED = 10;

export interface Finding {
  readonly kind: FindingKind;
  readonly endpoint: string;
  /** How many answers had it. */
  answers: number;
  /** Some of the events that had it, by the IDs that the homeserver knows them by. */
  event_ids: string[];
}

export interface Left {
  readonly kind: LeftKind;
  readonly events: number;
  readonly event_ids: readonly string[];
}

/** What one answer held, each kind with the events that it was in. */
export class Sightings extends Map<FindingKind | LeftKind, string[]> {
  note(kind: FindingKind | LeftKind, eventId?: string): void {
    const eventIds = this.get(kind) ?? [];
    if (eventId !== undefined) eventIds.push(eventId);
    this.set(kind, eventIds);
  }
}

const isLeft = (kind: string): kind is LeftKind => LEFT_KINDS.some((left) => left === kind);

/** Sums up the answers about one room. It holds kinds, endpoints and event IDs, and never any text. */
export class Findings {
  readonly #failing = new Map<string, Finding>();
  readonly #left = new Map<LeftKind, Set<string>>();

  add(endpoint: string, sightings: Iterable<[FindingKind | LeftKind, string[]]>): void {
    for (const [kind, eventIds] of sightings) {
      if (isLeft(kind)) {
        const known = this.#left.get(kind) ?? new Set();
        for (const id of eventIds) known.add(id);
        this.#left.set(kind, known);
        continue;
      }
      const finding = this.#failing.get(`${kind} ${endpoint}`) ?? { kind, endpoint, answers: 0, event_ids: [] };
      finding.answers++;
      finding.event_ids = [...new Set([...finding.event_ids, ...eventIds])].slice(0, EVENTS_LISTED);
      this.#failing.set(`${kind} ${endpoint}`, finding);
    }
  }

  get failing(): Finding[] {
    return [...this.#failing.values()];
  }

  get left(): Left[] {
    return [...this.#left].map(([kind, ids]) => ({
      kind,
      events: ids.size,
      event_ids: [...ids].slice(0, EVENTS_LISTED),
    }));
  }
}
