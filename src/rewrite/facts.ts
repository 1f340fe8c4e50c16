import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { boundNames, membershipOf, settingKeys } from "./event-parts.js";

/** What is remembered of a state event. It holds nothing that anyone wrote, only the room's settings. */
export interface Fact extends Pick<Pdu, "id" | "type" | "sender" | "stateKey" | "depth" | "timestamp" | "authEvents"> {
  readonly membership: string | undefined;
  readonly names: readonly string[];
  readonly settings: JsonObject | undefined;
}

export function factOf(event: Pdu, version: RoomVersion): Fact {
  const { id, type, sender, stateKey, depth, timestamp, authEvents } = event;
  const settings = settingKeys(event) && event.content;
  return {
    id,
    type,
    sender,
    stateKey,
    depth,
    timestamp,
    authEvents,
    settings,
    membership: membershipOf(event),
    names: boundNames(event, version),
  };
}

export function stateSlot(type: string, stateKey: string | undefined = ""): string {
  return `${type.length}:${type}${stateKey}`;
}
