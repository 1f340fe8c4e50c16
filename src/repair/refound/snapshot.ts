import type { AdminClient, StateEvent } from "../../homeserver/admin-client.js";
import { MatrixError } from "../../matrix/errors.js";
import { isRoomId } from "../../matrix/ids.js";
import { type JsonObject, stringAt } from "../../matrix/json.js";
import { PowerLevels } from "../../matrix/power-levels.js";
import { type RoomVersion, roomVersion } from "../../matrix/room-versions.js";
import { CREATE, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import { refusal } from "./parts.js";

export const TOMBSTONE = "m.room.tombstone";

/** A room's current state with all its content, which `Rooms` does not keep. */
export class Snapshot {
  readonly levels: PowerLevels;
  readonly creator: string;
  readonly #slots: ReadonlyMap<string, StateEvent>;

  constructor(
    readonly id: string,
    readonly state: readonly StateEvent[],
    readonly version: RoomVersion,
  ) {
    this.#slots = new Map(state.map((event) => [stateSlot(event.type, event.state_key), event]));
    const create = this.#slots.get(stateSlot(CREATE)) ?? { sender: "", content: {} };
    this.creator = create.sender;
    this.levels = new PowerLevels(version, create, this.#slots.get(stateSlot(POWER_LEVELS))?.content);
  }

  static async read(admin: AdminClient, roomId: string): Promise<Snapshot> {
    const state = (await admin.roomState(roomId)) ?? [];
    const create = state.find(({ type, state_key: key }) => type === CREATE && key === "");
    if (!create) throw new MatrixError(404, "M_NOT_FOUND", "No local user is in that room");
    const version = roomVersion(String(create.content.room_version ?? "1"));
    if (!version) throw refusal("Lethe does not know that room's version");
    return new Snapshot(roomId, state, version);
  }

  content(type: string, stateKey = ""): JsonObject {
    return this.#slots.get(stateSlot(type, stateKey))?.content ?? {};
  }

  membership(userId: string): string | undefined {
    return stringAt(this.content(MEMBER, userId), "membership");
  }

  members(...memberships: string[]): string[] {
    const isWanted = ({ type, content }: StateEvent) =>
      type === MEMBER && memberships.includes(String(content.membership));
    return this.state.filter(isWanted).map((event) => event.state_key);
  }

  /** The joined members who pass `test`, most powerful first. */
  ranked(test: (userId: string) => boolean): string[] {
    const ranks = this.members("join")
      .filter(test)
      .map((userId) => ({ userId, level: this.levels.of(userId) }));
    // Two privileged creators' levels differ by NaN.
    return ranks.sort((a, b) => b.level - a.level || (a.userId < b.userId ? -1 : 1)).map(({ userId }) => userId);
  }

  /** The room that its tombstone leads to. */
  get replacement(): string | undefined {
    const roomId = stringAt(this.content(TOMBSTONE), "replacement_room");
    return roomId !== undefined && isRoomId(roomId) ? roomId : undefined;
  }
}
