import type { StateEvent } from "../../homeserver/admin-client.js";
import { levelsIn, PowerLevels } from "../../matrix/power-levels.js";
import type { RoomVersion } from "../../matrix/room-versions.js";
import { scanJsonText } from "../../rewrite/mentions.js";

type Content = StateEvent["content"];

/** Settings that keep a room private. They are copied whoever set them, and hold no one's words. */
const RULES = [
  "m.room.join_rules",
  "m.room.history_visibility",
  "m.room.guest_access",
  "m.room.encryption",
  "m.room.server_acl",
];
/** Copied unless an erased user wrote them or is named in them. */
const DESCRIPTIONS = ["m.room.name", "m.room.topic", "m.room.avatar", "m.space.child", "m.space.parent"];

/** A room's current state, read for an upgrade. */
export class OldRoom {
  constructor(
    readonly state: readonly StateEvent[],
    readonly version: RoomVersion,
  ) {}

  content(type: string): Content {
    return this.#event(type)?.content ?? {};
  }

  members(...memberships: string[]): string[] {
    const isWanted = ({ type, content }: StateEvent) =>
      type === "m.room.member" && memberships.includes(String(content.membership));
    return this.state.filter(isWanted).map((event) => event.state_key);
  }

  get levels(): PowerLevels {
    const create = this.#event("m.room.create") ?? { sender: "", content: {} };
    return new PowerLevels(this.version, create, this.#event("m.room.power_levels")?.content);
  }

  #event(type: string): StateEvent | undefined {
    return this.state.find((event) => event.type === type && event.state_key === "");
  }
}

export interface Succession {
  readonly founder: string;
  readonly version: RoomVersion;
  readonly predecessor: { room_id: string; event_id?: string };
  isErased(userId: string): boolean;
}

/** The body of a `/createRoom` that copies the room but for what names an erased user, and the types left out. */
export function successorOf(old: OldRoom, { founder, version, predecessor, isErased }: Succession) {
  const levels = old.content("m.room.power_levels");
  function isTainted({ sender, content }: StateEvent): boolean {
    const named = [sender];
    scanJsonText(JSON.stringify(content), (userId) => named.push(userId));
    return named.some(isErased);
  }

  const set = old.state.filter(({ content }) => Object.keys(content).length > 0);
  const descriptions = set.filter(({ type }) => DESCRIPTIONS.includes(type));
  // A space's links are room IDs and servers, and hold nothing of whoever added them.
  const leftOut = descriptions.filter((event) =>
    isTainted(event.type.startsWith("m.space.") ? { ...event, sender: founder } : event),
  );
  const copied = [
    ...set.filter(({ type }) => RULES.includes(type)),
    ...descriptions.filter((event) => !leftOut.includes(event)),
  ];

  const kept = (userId: string) => !isErased(userId);
  const creators = old.levels.privileged.filter(kept);
  const events = levelsIn(levels.events);
  const users = Object.fromEntries(Object.entries(levelsIn(levels.users)).filter(([userId]) => kept(userId)));
  const top = Math.max(100, ...Object.values({ ...levelsIn(levels), ...events }));
  for (const userId of [founder, ...creators]) {
    if (version.privilegedCreators) delete users[userId];
    else users[userId] = Math.max(top, users[userId] ?? 0);
  }
  const additional = version.privilegedCreators ? creators.filter((userId) => userId !== founder) : [];
  const { type, "m.federate": federate } = old.content("m.room.create");

  const request = {
    preset: "private_chat",
    room_version: version.id,
    creation_content: {
      predecessor,
      type,
      "m.federate": federate,
      ...(additional.length > 0 && { additional_creators: additional }),
    },
    power_level_content_override: {
      invite: 0,
      ...levelsIn(levels),
      events,
      users,
      notifications: levelsIn(levels.notifications),
    },
    initial_state: [
      // The preset would otherwise let guests in.
      { type: "m.room.guest_access", state_key: "", content: { guest_access: "forbidden" } },
      ...copied.map(({ type, state_key, content }) => ({ type, state_key, content })),
    ],
  };
  return { request, leftOut: [...new Set(leftOut.map((event) => event.type))] };
}
