// Spec: Room Versions. Each version is the one before it plus what changed.

/** What redaction keeps of a value: all of it, or the listed members of an object. */
export type Kept = true | { readonly [key: string]: Kept };

export interface RedactionRules {
  /** Top-level keys, `content` aside. */
  readonly keys: readonly string[];
  /** By event type. Other types keep no content. */
  readonly content: { readonly [type: string]: Kept };
  /** An event of any type keeps the kind and the target of its relation (MSC3389). */
  readonly keepsRelations?: true;
}

export interface RoomVersion {
  readonly id: string;
  /** An event's ID is its reference hash, and events are cited by ID alone rather than as `[id, hashes]`. */
  readonly hashedEventIds: boolean;
  readonly urlSafeEventIds: boolean;
  /** A signing key counts only until its `valid_until_ts`. */
  readonly enforcesKeyValidity: boolean;
  /** Events may hold no float and no integer beyond 2^53. */
  readonly strictCanonicalJson: boolean;
  readonly knocking: boolean;
  readonly restrictedJoins: boolean;
  /** A redaction names its target in `content.redacts` rather than at the top level. */
  readonly redactsInContent: boolean;
  /** The room's creator is the create event's sender rather than its `content.creator`. */
  readonly creatorIsSender: boolean;
  /** The room's ID is its create event's. That event has no `room_id`, and no event lists it in `auth_events`. */
  readonly roomIdIsCreateHash: boolean;
  /** Creators, `additional_creators` included, outrank every power level. */
  readonly privilegedCreators: boolean;
  readonly redaction: RedactionRules;
}

const keep = (...keys: string[]) => Object.fromEntries(keys.map((key) => [key, true as const]));

const KEYS = [
  "auth_events",
  "depth",
  "event_id",
  "hashes",
  "origin_server_ts",
  "prev_events",
  "room_id",
  "sender",
  "signatures",
  "state_key",
  "type",
];
const POWER_LEVELS = ["ban", "events", "events_default", "kick", "redact", "state_default", "users", "users_default"];

function amend(rules: RedactionRules, content: RedactionRules["content"]): RedactionRules {
  return { ...rules, content: { ...rules.content, ...content } };
}

const v1: RoomVersion = {
  id: "1",
  hashedEventIds: false,
  urlSafeEventIds: false,
  enforcesKeyValidity: false,
  strictCanonicalJson: false,
  knocking: false,
  restrictedJoins: false,
  redactsInContent: false,
  creatorIsSender: false,
  roomIdIsCreateHash: false,
  privilegedCreators: false,
  redaction: {
    keys: [...KEYS, "membership", "origin", "prev_state"],
    content: {
      "m.room.aliases": keep("aliases"),
      "m.room.create": keep("creator"),
      "m.room.history_visibility": keep("history_visibility"),
      "m.room.join_rules": keep("join_rule"),
      "m.room.member": keep("membership"),
      "m.room.power_levels": keep(...POWER_LEVELS),
    },
  },
};
const v2: RoomVersion = { ...v1, id: "2" };
const v3: RoomVersion = { ...v2, id: "3", hashedEventIds: true };
const v4: RoomVersion = { ...v3, id: "4", urlSafeEventIds: true };
const v5: RoomVersion = { ...v4, id: "5", enforcesKeyValidity: true };
const v6: RoomVersion = {
  ...v5,
  id: "6",
  strictCanonicalJson: true,
  redaction: amend(v5.redaction, { "m.room.aliases": keep() }),
};
const v7: RoomVersion = { ...v6, id: "7", knocking: true };
const v8: RoomVersion = {
  ...v7,
  id: "8",
  restrictedJoins: true,
  redaction: amend(v7.redaction, { "m.room.join_rules": keep("join_rule", "allow") }),
};
const v9: RoomVersion = {
  ...v8,
  id: "9",
  redaction: amend(v8.redaction, { "m.room.member": keep("membership", "join_authorised_via_users_server") }),
};
const v10: RoomVersion = { ...v9, id: "10" };
const v11: RoomVersion = {
  ...v10,
  id: "11",
  redactsInContent: true,
  creatorIsSender: true,
  redaction: amend(
    { ...v10.redaction, keys: KEYS },
    {
      "m.room.create": true,
      "m.room.member": {
        ...keep("membership", "join_authorised_via_users_server"),
        third_party_invite: keep("signed"),
      },
      "m.room.power_levels": keep(...POWER_LEVELS, "invite"),
      "m.room.redaction": keep("redacts"),
    },
  ),
};
const v12: RoomVersion = { ...v11, id: "12", roomIdIsCreateHash: true, privilegedCreators: true };

/**
 * Synapse's unstable versions. Owned state keys (MSC3757) and extensible events (MSC1767) change nothing that a stand-in
 * depends on. `org.matrix.msc4242.12` is not among them: there every event descends from all earlier state, and a
 * joining server checks that whole graph, so no member can be hidden.
 */
const UNSTABLE: readonly RoomVersion[] = [
  { ...v10, id: "org.matrix.msc1767.10" },
  { ...v10, id: "org.matrix.msc3389.10", redaction: { ...v10.redaction, keepsRelations: true } },
  { ...v10, id: "org.matrix.msc3757.10" },
  { ...v11, id: "org.matrix.msc3757.11" },
  { ...v12, id: "org.matrix.hydra.11" },
];

export const ROOM_VERSIONS: readonly RoomVersion[] = [v1, v2, v3, v4, v5, v6, v7, v8, v9, v10, v11, v12, ...UNSTABLE];

export function roomVersion(id: string): RoomVersion | undefined {
  return ROOM_VERSIONS.find((version) => version.id === id);
}
