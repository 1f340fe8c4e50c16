import { hasValidContentHash } from "../matrix/hashes.js";
import { serverOf } from "../matrix/ids.js";
import { isObject, type Json, objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { type RoomVersion, roomVersion } from "../matrix/room-versions.js";
import { CREATE, settingKeys } from "../rewrite/event-parts.js";
import { type Fact, factOf } from "../rewrite/facts.js";
import { keepableValues } from "../rewrite/kept-state.js";
import { Pace } from "../util/pace.js";
import { MergedState } from "./merged-state.js";
import { parseAnswer, prevEventIds, type RoomReader, roomUnreadable, type StateLists, tryReadPdu } from "./reader.js";

/** Up to this many unknown events are fetched one by one; beyond it the whole state is cheaper. */
const SINGLE_READS = 6;
const MEMBERS_TRIED = 3;
const HINTS_TRIED = 3;
const MAX_POINTS = 200;

/** A room's current state and its auth chain, without reference to who is erased. */
export interface RoomState {
  readonly version: RoomVersion;
  /** False if `version` is only a guess, good for finding names and for nothing else. */
  readonly versionKnown: boolean;
  readonly heads: readonly string[];
  readonly facts: ReadonlyMap<string, Fact>;
  readonly state: ReadonlyMap<string, Fact>;
  /** The servers that have a joined member. */
  readonly servers: ReadonlySet<string>;
  readonly localMembers: readonly string[];
}

type Format = Pick<RoomState, "version" | "versionKnown">;
type Branch = StateLists<Fact> & { format: Format };

const isCreate = (event: Json) => stringAt(event, "type") === CREATE && stringAt(event, "state_key") === "";

const isRedaction = (event: Json) => stringAt(event, "type") === "m.room.redaction" && !stringAt(event, "state_key");

export const hasHeads = (room: RoomState, heads: readonly string[]) =>
  heads.length === room.heads.length && heads.every((id) => room.heads.includes(id));

function formatOf(head: Json, state: readonly Buffer[]): Format {
  const candidates = state.filter((bytes) => bytes.includes(CREATE)).map(parseAnswer);
  const create = [head, ...candidates].find(isCreate);
  if (!isObject(create)) throw roomUnreadable();
  const known = roomVersion(stringAt(objectAt(create, "content"), "room_version") ?? "1");
  const version = known ?? roomVersion(create.event_id ? "1" : create.room_id ? "11" : "12");
  if (!version) throw roomUnreadable();
  return { version, versionKnown: known !== undefined };
}

async function factsIn(events: readonly Buffer[], version: RoomVersion): Promise<Fact[]> {
  const pace = new Pace();
  const facts: Fact[] = [];
  const pool = new Map<string, string>();
  for (const bytes of events) {
    if (pace.due) await pace.rest();
    const event = tryReadPdu(parseAnswer(bytes), version);
    if (!event) throw roomUnreadable();
    facts.push(factOf(event, version, pool));
  }
  return facts;
}

/** Facts for `missing`, which are all in the state before `eventId` or in its auth chain. */
export async function readFacts(reader: RoomReader, version: RoomVersion, eventId: string, missing: readonly string[]) {
  if (missing.length <= SINGLE_READS) {
    const events = await Promise.all(missing.map(async (id) => tryReadPdu((await reader.event(id)) ?? null, version)));
    // `/event` may redact a setting that `/state` gives whole.
    const usable = (event: Pdu | undefined): event is Pdu =>
      event !== undefined && (!(settingKeys(event) ?? keepableValues(event)) || hasValidContentHash(event.json));
    if (events.every(usable)) return events.map((event) => factOf(event, version));
  }
  const facts = await reader.withState(eventId, (lists) => factsIn([...lists.state, ...lists.authChain], version));
  if (!facts) throw roomUnreadable();
  return facts;
}

/** Finds a room's newest events and reads the state there, fetching only what an earlier reading lacks. */
export class StateReader {
  constructor(
    private readonly reader: RoomReader,
    private readonly serverName: string,
  ) {}

  /**
   * `listed` are the room's heads, if the admin API has just given them. `hints` are event IDs from a request. They give
   * a way into the room on homeservers that cannot search by time.
   */
  async current(earlier: RoomState | undefined, listed: readonly string[], hints: readonly string[]) {
    if (earlier && hasHeads(earlier, listed)) return earlier;
    // Where there are several, only a template shows how the homeserver has resolved them.
    const direct = listed.length === 1 ? await this.read(listed, earlier) : undefined;
    const current = direct ?? (earlier && (await this.advance(earlier)));
    if (current) return current;
    const latest = await this.reader.eventAt(Date.now());
    const recent = latest === undefined ? undefined : await this.read([latest], earlier);
    if (recent) return (await this.advance(recent)) ?? recent;
    for (const hint of hints.slice(0, HINTS_TRIED)) {
      // The caller chose the hint, so the state there is only trusted to lead to the true heads.
      const past = await this.read([hint], earlier);
      const found = past && (await this.advance(past));
      if (found) return found;
    }
    throw roomUnreadable();
  }

  private async advance(from: RoomState): Promise<RoomState | undefined> {
    for (const member of from.localMembers) {
      const { heads, cited } = await this.reader.heads(member);
      if (heads.length === 0) continue;
      return hasHeads(from, heads) ? from : this.read(heads, from, cited);
    }
    return undefined;
  }

  private async read(
    heads: readonly string[],
    earlier: RoomState | undefined,
    cited: readonly string[] = [],
  ): Promise<RoomState | undefined> {
    const merged = new MergedState();
    const known = (id: string) => merged.facts.get(id) ?? earlier?.facts.get(id);
    let format: Format | undefined = earlier;
    const points = new Set(heads);
    for (const headId of points) {
      // Both are asked for at once, as a homeserver that limits the rate delays each request by as much.
      const asked = this.reader.event(headId);
      const reading: Promise<Branch | undefined> = format?.versionKnown
        ? this.byIds(headId, format, known)
        : this.whole(headId, asked);
      reading.catch(() => {});
      const json = await asked;
      if (json === undefined) return undefined;
      const before = await reading;
      if (!before) {
        if (!isRedaction(json) || points.size > MAX_POINTS) return undefined;
        // Synapse gives no state at a redaction whose target it lacks. That changes no state, so its parents will do.
        for (const parent of prevEventIds(json)) points.add(parent);
        continue;
      }
      format = before.format;
      const head = tryReadPdu(json, format.version);
      const isOfAnotherRoom = format.versionKnown && head?.roomId !== this.reader.roomId;
      if (!head || isOfAnotherRoom) return undefined;
      await merged.addBranch(before, head.stateKey === undefined ? undefined : factOf(head, format.version));
    }
    if (!format || merged.state.size === 0) return undefined;
    if (heads.length > 1) merged.resolveTo(cited);
    const { facts, state } = merged;
    return { version: format.version, versionKnown: format.versionKnown, heads, facts, state, ...this.members(state) };
  }

  private whole(headId: string, head: Promise<Json | undefined>): Promise<Branch | undefined> {
    return this.reader.withState(headId, async (lists) => {
      const format = formatOf((await head) ?? null, lists.state);
      const state = await factsIn(lists.state, format.version);
      return { format, state, authChain: await factsIn(lists.authChain, format.version) };
    });
  }

  private async byIds(headId: string, format: Format, known: (id: string) => Fact | undefined) {
    const ids = await this.reader.stateIds(headId);
    if (!ids) return undefined;
    const missing = new Set([...ids.state, ...ids.authChain].filter((id) => !known(id)));
    const fetched = await readFacts(this.reader, format.version, headId, [...missing]);
    const fresh = new Map(fetched.map((fact) => [fact.id, fact]));
    const lookUp = (list: string[]) => list.flatMap((id) => known(id) ?? fresh.get(id) ?? []);
    return { format, state: lookUp(ids.state), authChain: lookUp(ids.authChain) };
  }

  private members(state: ReadonlyMap<string, Fact>): Pick<RoomState, "servers" | "localMembers"> {
    const servers = new Set<string>();
    const localMembers: string[] = [];
    for (const { membership, stateKey = "" } of state.values()) {
      if (membership !== "join") continue;
      const server = serverOf(stateKey);
      servers.add(server);
      if (server === this.serverName && localMembers.length < MEMBERS_TRIED) localMembers.push(stateKey);
    }
    return { servers, localMembers };
  }
}
