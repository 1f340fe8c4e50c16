import { unreadableAnswer } from "../../homeserver/upstream.js";
import { serverOf } from "../../matrix/ids.js";
import { isObject, stringAt } from "../../matrix/json.js";
import { ROOM_VERSIONS } from "../../matrix/room-versions.js";
import { idsAt, parseAnswer, tryReadPdu } from "../../rooms/reader.js";
import { batches } from "../../store/batches.js";
import { Pace } from "../../util/pace.js";
import { encode } from "../answer.js";
import { classify } from "../classify.js";
import type { ProxyDeps } from "../deps.js";
import { EventLists } from "../event-lists.js";

/** Takes a successful answer, and gives the one that the homeserver is to get. */
export type Mend = (body: Buffer) => Promise<readonly Buffer[]>;

/** Where each endpoint's answer has events. */
const EVENT_LISTS = new Map([
  ["event", ["pdus"]],
  ["backfill", ["pdus"]],
  ["get_missing_events", ["events"]],
  ["state", ["pdus", "auth_chain"]],
  ["event_auth", ["auth_chain"]],
  ["send_join", ["state", "auth_chain"]],
]);
const ID_LISTS = ["pdu_ids", "auth_chain_ids"];

/**
 * Keeps stand-ins from flowing back. They bear the homeserver's own signature, so when it falls behind a stranger and
 * asks that for the room's state, it would take them into the real room. Any server may have them from another.
 */
export class Backflow {
  constructor(private readonly deps: ProxyDeps) {}

  /** Nothing for a request whose answer can hold no stand-in, and so can be streamed. */
  async menderFor(method: string, target: string): Promise<Mend | undefined> {
    if (this.deps.mode === "observe" || this.deps.erased.size === 0) return undefined;
    const { endpoint, params } = classify(method, target);
    const { roomId, eventId = "" } = params;
    const lists = EVENT_LISTS.get(endpoint.name);
    if (!lists && endpoint.name !== "state_ids" && endpoint.name !== "timestamp_to_event") return undefined;
    const affected =
      roomId === undefined
        ? (await this.realIds([eventId])).size > 0
        : await this.deps.roomStore.standIns.anyIn(roomId);
    if (!affected) return undefined;
    return (body) => (lists ? this.withoutStandIns(body, lists, roomId ?? "") : this.withRealIds(body));
  }

  /** By stand-in ID, for those of `ids` that are one. */
  private async realIds(ids: readonly string[]): Promise<Map<string, string>> {
    const real = new Map<string, string>();
    for (const batch of batches(ids)) {
      for (const ref of await this.deps.roomStore.standIns.find(batch)) real.set(ref.standInId, ref.eventId);
    }
    return real;
  }

  private async withRealIds(body: Buffer): Promise<Buffer[]> {
    const answer = parseAnswer(body);
    if (!isObject(answer)) throw unreadableAnswer();
    const found = stringAt(answer, "event_id");
    if (found !== undefined) answer.event_id = (await this.realIds([found])).get(found) ?? found;
    for (const key of ID_LISTS.filter((name) => name in answer)) {
      const ids = idsAt(answer, key);
      const real = await this.realIds(ids);
      answer[key] = [...new Set(ids.map((id) => real.get(id) ?? id))];
    }
    return encode(answer);
  }

  /** The homeserver has the real events, and needs nothing in their place. */
  private async withoutStandIns(body: Buffer, keys: readonly string[], roomId: string): Promise<Buffer[]> {
    const lists = await EventLists.split(body, keys);
    const pace = new Pace();
    const kept: Record<string, Buffer[]> = {};
    for (const key of keys) {
      const events: { bytes: Buffer; ids: string[] }[] = [];
      for (const bytes of lists.list(key)) {
        if (pace.due) await pace.rest();
        events.push({ bytes, ids: this.possibleIds(bytes, roomId) });
      }
      const standIns = await this.realIds(events.flatMap(({ ids }) => ids));
      kept[key] = events.filter(({ ids }) => !ids.some((id) => standIns.has(id))).map(({ bytes }) => bytes);
    }
    return lists.join(kept);
  }

  /** A stand-in's sender is always on our server. A room that the homeserver is only now joining could be of any version. */
  private possibleIds(bytes: Buffer, roomId: string): string[] {
    const event = parseAnswer(bytes);
    if (serverOf(stringAt(event, "sender") ?? "") !== this.deps.serverName) return [];
    const known = this.deps.rooms.peek(roomId)?.version;
    return [...new Set((known ? [known] : ROOM_VERSIONS).flatMap((version) => tryReadPdu(event, version)?.id ?? []))];
  }
}
