// Spec: Client-Server API, "m.room.power_levels"; Room Versions, "Authorization rules".
import { isUserId, type UserId } from "./ids.js";
import { arrayAt, ExactNumber, isObject, type Json, type JsonObject, objectAt, stringAt, valueAt } from "./json.js";
import type { RoomVersion } from "./room-versions.js";

const DEFAULTS = { ban: 50, events_default: 0, invite: 0, kick: 50, redact: 50, state_default: 50, users_default: 0 };
const CREATOR_WITHOUT_LEVELS = 100;

export type Threshold = keyof typeof DEFAULTS;

/** Before version 10 a level may be a string, and before version 6 a float. */
export function readLevel(value: Json | undefined): number | undefined {
  const plain = value instanceof ExactNumber ? value.text : value;
  const numeric = typeof plain === "number" || (typeof plain === "string" && plain.trim() !== "");
  const level = numeric ? Math.trunc(Number(plain)) : Number.NaN;
  return Number.isSafeInteger(level) ? level : undefined;
}

/** The members of a table that are levels, as numbers. */
export function levelsIn(table: Json | undefined): Record<string, number> {
  const pairs = Object.entries(isObject(table) ? table : {}).map(([key, value]) => [key, readLevel(value)] as const);
  return Object.fromEntries(pairs.filter((pair): pair is [string, number] => pair[1] !== undefined));
}

/** Who may do what in a room. `content` is undefined while the room has no power levels. */
export class PowerLevels {
  constructor(
    private readonly version: RoomVersion,
    private readonly create: { readonly sender: string; readonly content: JsonObject },
    readonly content: JsonObject | undefined,
  ) {}

  /** Creators whom no power level can outrank. */
  get privileged(): UserId[] {
    if (!this.version.privilegedCreators) return [];
    const creators = [this.create.sender, ...(arrayAt(this.create.content, "additional_creators") ?? [])];
    return creators.filter((each) => typeof each === "string").filter(isUserId);
  }

  /** Everyone who has a level of their own, privileged creators first. */
  get users(): UserId[] {
    return [...this.privileged, ...Object.keys(objectAt(this.content, "users") ?? {}).filter(isUserId)];
  }

  /** Infinite for a privileged creator. */
  of(userId: string): number {
    if (this.privileged.some((creator) => creator === userId)) return Number.POSITIVE_INFINITY;
    if (!this.content) return userId === this.creator ? CREATOR_WITHOUT_LEVELS : 0;
    return readLevel(valueAt(objectAt(this.content, "users"), userId)) ?? this.threshold("users_default");
  }

  threshold(name: Threshold): number {
    if (!this.content && name === "state_default") return 0;
    return readLevel(valueAt(this.content, name)) ?? DEFAULTS[name];
  }

  neededFor(type: string, kind: "state" | "message"): number {
    const fallback = kind === "state" ? "state_default" : "events_default";
    return readLevel(valueAt(objectAt(this.content, "events"), type)) ?? this.threshold(fallback);
  }

  maySend(userId: string, type: string, kind: "state" | "message"): boolean {
    return this.of(userId) >= this.neededFor(type, kind);
  }

  private get creator(): string | undefined {
    return this.version.creatorIsSender ? this.create.sender : stringAt(this.create.content, "creator");
  }
}
