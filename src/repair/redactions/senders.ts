import { MEMBER } from "../../rewrite/event-parts.js";
import { powerLevelsIn, stateSlot } from "../../rewrite/facts.js";
import type { Room } from "../../rooms/room.js";
import { FILLER } from "../room-writer.js";
import { REDACTION } from "./walk.js";

type RoomState = Pick<Room, "state" | "version">;

/**
 * In whose name a second redaction can go, by the room's state now. A server applies a redaction that comes from the
 * same server as its target, so the sender only has to be allowed to send one. Those `involved` come first, then the
 * moderators; a bystander's name is never used.
 */
export function senderFor(
  { state, version }: RoomState,
  involved: readonly (string | undefined)[],
  isOurs: (userId: string) => boolean,
): string | undefined {
  const levels = powerLevelsIn({ state, version });
  const moderators = levels.users.filter((userId) => levels.of(userId) >= levels.threshold("redact"));
  const maySend = (userId: string) => [REDACTION, FILLER].every((type) => levels.maySend(userId, type, "message"));
  const isJoined = (userId: string) => state.get(stateSlot(MEMBER, userId))?.membership === "join";
  return [...involved.filter((userId) => userId !== undefined), ...moderators].find(
    (userId) => isOurs(userId) && isJoined(userId) && maySend(userId),
  );
}
