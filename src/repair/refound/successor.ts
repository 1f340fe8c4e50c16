import { type JsonObject, stringAt } from "../../matrix/json.js";
import { levelsIn } from "../../matrix/power-levels.js";
import type { RoomVersion } from "../../matrix/room-versions.js";
import { CREATE, JOIN_RULES } from "../../rewrite/event-parts.js";
import type { State } from "../../rewrite/kept-state.js";
import { hiddenIn } from "../../rewrite/mentions.js";
import type { Snapshot } from "./snapshot.js";

export interface Succession {
  readonly founder: string;
  readonly version: RoomVersion;
  readonly predecessor: { room_id: string; event_id?: string };
  /** The settings that keep a room private, which it must have from the start. */
  readonly settings: readonly State[];
  isErased(userId: string): boolean;
}

/** Under a rule that the room's version does not know, not even an invited user can join. */
function usableJoinRules(content: JsonObject, { id, knocking, restrictedJoins }: RoomVersion): JsonObject {
  const isKnown: Record<string, boolean> = {
    public: true,
    invite: true,
    knock: knocking,
    restricted: restrictedJoins,
    knock_restricted: restrictedJoins && !["8", "9"].includes(id),
  };
  return isKnown[stringAt(content, "join_rule") ?? ""] === true ? content : { join_rule: "invite" };
}

function powerIn(old: Snapshot, { founder, version, isErased }: Succession) {
  const levels = old.levels.content ?? {};
  const nameless = (table: JsonObject[string] | undefined) =>
    Object.fromEntries(Object.entries(levelsIn(table)).filter(([key]) => hiddenIn(key, isErased).length === 0));
  const [thresholds, events, users] = [nameless(levels), nameless(levels.events), nameless(levels.users)];
  const top = Math.max(100, (thresholds.users_default ?? 0) + 1, ...Object.values({ ...thresholds, ...events }));
  const creators = old.levels.privileged.filter((userId) => !isErased(userId));
  for (const userId of [founder, ...creators]) {
    if (version.privilegedCreators) delete users[userId];
    else users[userId] = Math.max(top, users[userId] ?? 0);
  }
  // The founder has to outrank those whom they ban.
  const founderLevel = users[founder] ?? Number.POSITIVE_INFINITY;
  for (const userId of old.members("ban"))
    if (userId !== founder && (users[userId] ?? 0) >= founderLevel) delete users[userId];
  return {
    levels: { invite: 0, ...thresholds, events, users, notifications: nameless(levels.notifications) },
    otherCreators: version.privilegedCreators ? creators.filter((userId) => userId !== founder) : [],
  };
}

/** The body of a `/createRoom` for a room with the same rules and power, less the erased users. */
export function successorOf(old: Snapshot, succession: Succession) {
  const { version, predecessor, settings, isErased } = succession;
  const { levels, otherCreators } = powerIn(old, succession);
  const { type, "m.federate": federate } = old.content(CREATE);
  return {
    preset: "private_chat",
    room_version: version.id,
    creation_content: {
      predecessor,
      ...(type !== undefined && hiddenIn(type, isErased).length === 0 && { type }),
      ...(federate === false && { "m.federate": false }),
      ...(otherCreators.length > 0 && { additional_creators: otherCreators }),
    },
    power_level_content_override: levels,
    initial_state: [
      // The preset would otherwise let guests in.
      { type: "m.room.guest_access", state_key: "", content: { guest_access: "forbidden" } },
      ...settings.map(({ type, content }) => ({
        type,
        state_key: "",
        content: type === JOIN_RULES ? usableJoinRules(content, version) : content,
      })),
    ],
  };
}
