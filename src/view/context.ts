import type { Recorder } from "../audit/recorder.js";
import type { Config } from "../config/schema.js";
import type { ServerKeys } from "../homeserver/server-keys.js";
import type { SigningKey } from "../matrix/signing.js";
import type { Rules } from "../rewrite/fate.js";
import type { EventSource } from "../rooms/event-source.js";
import type { Names } from "../rooms/names.js";
import type { PinSettings } from "../rooms/pin-policy.js";
import type { Room } from "../rooms/room.js";
import type { Originals, Upgrades } from "../rooms/upgrades.js";
import type { RoomStore } from "../store/rooms.js";
import type { Caches } from "./caches.js";
import type { HiddenUsers } from "./hidden-users.js";

/** What all views share. */
export interface ViewDeps {
  readonly serverName: string;
  readonly key: SigningKey;
  readonly keys: Pick<ServerKeys, "keyAt">;
  readonly store: RoomStore;
  readonly names: Names;
  readonly caches: Caches;
  readonly upgrades: Upgrades;
  readonly recorder: Recorder;
  readonly settings: PinSettings & Pick<Config, "stranded_messages" | "room_details">;
  /** How many events one request may make Lethe read. */
  readonly maxReads: number;
  /** The server is made up: it is shown what a member would get, and nothing of that is recorded. */
  readonly hypothetical: boolean;
}

/** One request's work on one room, for one server. */
export interface ViewContext extends ViewDeps {
  readonly room: Room;
  readonly hiddenUsers: HiddenUsers;
  readonly rules: Rules;
  readonly source: EventSource;
  readonly originals: Originals;
  /** Prefixes cache keys: results hold for one room, one view, and the erasures that bear on them. */
  readonly cacheKey: string;
}
