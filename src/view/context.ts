import type { SigningKey } from "../matrix/signing.js";
import type { Rules } from "../rewrite/fate.js";
import type { EventSource } from "../rooms/event-source.js";
import type { Names } from "../rooms/names.js";
import type { Room } from "../rooms/room.js";
import type { RoomStore } from "../store/rooms.js";
import type { Caches } from "./caches.js";
import type { HiddenUsers } from "./hidden-users.js";

/** One request's work on one room, for one server. */
export interface ViewContext {
  readonly room: Room;
  readonly hiddenUsers: HiddenUsers;
  readonly rules: Rules;
  readonly source: EventSource;
  readonly names: Names;
  readonly store: RoomStore;
  readonly caches: Caches;
  readonly key: SigningKey;
  /** Prefixes cache keys: results hold for one room, view and generation of the registry. */
  readonly cacheKey: string;
}

interface SharedCache<T> {
  get(key: string): T | undefined;
  set(key: string, value: NoInfer<T>): unknown;
}

/** A request's results by event ID, in front of a shared cache that may drop them while the request still needs them. */
export class Memo<T extends object | string> {
  private readonly own = new Map<string, T>();

  constructor(
    private readonly shared: SharedCache<T>,
    private readonly prefix: string,
  ) {}

  get(id: string): T | undefined {
    const value = this.own.get(id) ?? this.shared.get(this.prefix + id);
    if (value !== undefined) this.own.set(id, value);
    return value;
  }

  has(id: string): boolean {
    return this.get(id) !== undefined;
  }

  set(id: string, value: T): void {
    this.own.set(id, value);
    this.shared.set(this.prefix + id, value);
  }

  /** For a result that other requests must not rely on. */
  setPrivately(id: string, value: T): void {
    this.own.set(id, value);
  }
}
