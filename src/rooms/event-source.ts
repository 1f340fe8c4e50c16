import { MatrixError } from "../matrix/errors.js";
import { hasValidContentHash } from "../matrix/hashes.js";
import type { Json } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { tryReadPdu } from "./reader.js";
import type { Room } from "./room.js";

const FIRST_PAGE = 12;
const FULL_PAGE = 100;

export const tooMuchToRead = () =>
  new MatrixError(403, "M_LIMIT_EXCEEDED", "This request needs more of the room than this server will read");

/** The events that one request works on: those that the homeserver gave the caller, and those that Lethe reads itself. */
export class EventSource {
  private readonly given = new Map<string, Pdu>();
  private readonly read = new Map<string, Pdu>();
  private readonly unknown = new Set<string>();
  private arrivals: string[] = [];
  /** What the last page cited. Asking for one of these means that a run is being followed. */
  private frontier = new Set<string>();

  constructor(
    private readonly room: Room,
    private readonly maxReads: number,
  ) {}

  /** How many events Lethe has asked the homeserver for, or been given along with them. */
  get reads(): number {
    return this.read.size + this.unknown.size;
  }

  /** Takes an event from the homeserver's answer to the caller. Nothing if it is malformed or of another room. */
  give(json: Json): Pdu | undefined {
    return this.keep(json, this.given);
  }

  giveParsed(event: Pdu | undefined): Pdu | undefined {
    return this.add(event, this.given);
  }

  /** Whether the homeserver itself has decided what the caller may see of this event. */
  isGiven(id: string): boolean {
    return this.given.has(id);
  }

  peek(id: string): Pdu | undefined {
    return this.given.get(id) ?? this.read.get(id);
  }

  /** `expected` is how many events behind this one will be wanted next. */
  async get(id: string, expected = 0): Promise<Pdu | undefined> {
    return this.peek(id) ?? this.fetch(id, expected);
  }

  /** The event with as much content as the homeserver has, so that a view's fates do not depend on who asks first. */
  async whole(id: string): Promise<Pdu | undefined> {
    const given = this.given.get(id);
    if (given && hasValidContentHash(given.json)) return given;
    return this.read.get(id) ?? (await this.fetch(id, 0)) ?? given;
  }

  /** The IDs that have arrived since the last call, for looking them up together. */
  takeArrivals(): string[] {
    const { arrivals } = this;
    this.arrivals = [];
    return arrivals;
  }

  private async fetch(id: string, expected: number): Promise<Pdu | undefined> {
    if (this.unknown.has(id)) return undefined;
    if (this.reads >= this.maxReads) throw tooMuchToRead();
    const { reader } = this.room;
    const limit = this.frontier.has(id) ? FULL_PAGE : Math.min(FIRST_PAGE + expected, FULL_PAGE);
    const page = (await reader.backfill([id], limit)).flatMap((json) => this.keep(json, this.read) ?? []);
    this.frontier = new Set(page.flatMap((event) => event.prevEvents));
    if (!this.read.has(id)) this.keep((await reader.event(id)) ?? null, this.read);
    if (!this.read.has(id)) this.unknown.add(id);
    return this.read.get(id);
  }

  private keep(json: Json, into: Map<string, Pdu>): Pdu | undefined {
    return this.add(tryReadPdu(json, this.room.version), into);
  }

  private add(event: Pdu | undefined, into: Map<string, Pdu>): Pdu | undefined {
    if (event?.roomId !== this.room.id) return undefined;
    if (!this.peek(event.id)) this.arrivals.push(event.id);
    into.set(event.id, event);
    return event;
  }
}
