import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { PowerLevels } from "../matrix/power-levels.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { boundNames, CREATE, isFreeState, membershipOf, POWER_LEVELS, pointedAt, settingKeys } from "./event-parts.js";
import { keepableValues } from "./kept-state.js";
import { hiddenIn } from "./mentions.js";

/** Of state that authorises nothing: what tells whether it needs a stand-in, and what that could keep. */
export interface FreeState {
  /** The users whom its content names. */
  readonly mentions: readonly string[];
  /** The events that it points at. */
  readonly pointers: readonly string[];
  readonly values: JsonObject | undefined;
}

/** What is remembered of a state event. Of what anyone wrote, it holds only the room's name, topic and avatar. */
export interface Fact extends Pick<Pdu, "id" | "type" | "sender" | "stateKey" | "depth" | "timestamp" | "authEvents"> {
  readonly membership: string | undefined;
  readonly names: readonly string[];
  readonly settings: JsonObject | undefined;
  readonly free?: FreeState;
  /** Set on an invitation to a direct chat. */
  readonly direct?: true;
}

function freeStateOf(event: Pdu): FreeState {
  return { mentions: hiddenIn(event.content, () => true), pointers: pointedAt(event), values: keepableValues(event) };
}

/** Most of a large state cites the same few events. Facts that are made with one `pool` keep each such text once. */
export function factOf(event: Pdu, version: RoomVersion, pool = new Map<string, string>()): Fact {
  const { id, type, sender, stateKey, depth, timestamp, authEvents } = event;
  const settings = settingKeys(event) && event.content;
  const shared = (text: string) => {
    if (!pool.has(text)) pool.set(text, text);
    return pool.get(text) ?? text;
  };
  return {
    id,
    type: shared(type),
    sender,
    // Equal, but parsed as two strings. Only one is kept.
    stateKey: stateKey === sender ? sender : stateKey,
    depth,
    timestamp,
    authEvents: authEvents.map(shared),
    settings,
    membership: membershipOf(event),
    names: boundNames(event, version),
    ...(event.content.is_direct === true && { direct: true }),
    ...(isFreeState(event) && { free: freeStateOf(event) }),
  };
}

export function stateSlot(type: string, stateKey: string | undefined = ""): string {
  return `${type.length}:${type}${stateKey}`;
}

export function powerLevelsIn(room: { state: ReadonlyMap<string, Fact>; version: RoomVersion }): PowerLevels {
  const create = room.state.get(stateSlot(CREATE));
  const founding = { sender: create?.sender ?? "", content: create?.settings ?? {} };
  return new PowerLevels(room.version, founding, room.state.get(stateSlot(POWER_LEVELS))?.settings);
}
