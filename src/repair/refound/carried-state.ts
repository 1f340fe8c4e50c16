// The state that a successor takes over, apart from its members and their power.
import type { StateEvent } from "../../homeserver/admin-client.js";
import type { JsonObject } from "../../matrix/json.js";
import { CREATE, MEMBER, POLICY_TYPES, POWER_LEVELS, settingKeys } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import { isRoomDetail, runningValues, type State } from "../../rewrite/kept-state.js";
import { hiddenIn, type Swap } from "../../rewrite/mentions.js";
import { newPseudonym } from "../../rewrite/pseudonym.js";
import { scrubContent } from "../../rewrite/scrub/content.js";
import { chooseCuts, NOTHING_KNOWN, type Profiles } from "../../rewrite/scrub/cuts.js";
import { readProfile } from "../../rooms/profiles.js";
import type { Author } from "../../rooms/upgrades.js";
import type { Job } from "./job.js";
import { redirected } from "./links.js";
import { type Snapshot, TOMBSTONE } from "./snapshot.js";

/** Made anew, or true of the old room only. */
const NOT_CARRIED = new Set([
  ...[CREATE, MEMBER, POWER_LEVELS, TOMBSTONE, ...POLICY_TYPES],
  ...["m.room.aliases", "m.room.canonical_alias", "m.room.pinned_events", "m.room.third_party_invite"],
  ...["m.bridge", "uk.half-shot.bridge", "org.matrix.msc3946.room_predecessor"],
  ...["org.matrix.msc3401.call", "org.matrix.msc3401.call.member"],
]);
/** What redaction keeps of a setting, and `settingKeys` therefore does not list. */
const SETTING_VALUES = ["join_rule", "history_visibility"];
/** Leaves room for the rest of an event of 65,536 bytes. */
const MAX_CONTENT_BYTES = 63_000;

/** What is known of the erased users' part in a room's state. */
export interface Authorship {
  readonly roomDetails: "withhold" | "keep";
  /** Each erased user's display names and avatars. */
  readonly profiles: Profiles;
  /** Gives a pseudonym for an erased user only. */
  readonly swap: Swap;
  /** The erased user whose words an earlier upgrade copied into the event. */
  copiedFrom(event: StateEvent): Author | undefined;
}

export interface Carried {
  readonly state: State[];
  readonly leftOut: string[];
  readonly scrubbed: string[];
}

export async function readAuthorship({ parts, room, isErased }: Job): Promise<Authorship> {
  const profiles = new Map<string, string[]>();
  for (const userId of [...room.subjects.keys()].filter(isErased)) {
    profiles.set(userId, await readProfile(room, userId));
  }
  const originals = await parts.upgrades.originalsOf(room);
  const pseudonyms = new Map<string, string>();
  return {
    roomDetails: parts.config.room_details,
    profiles,
    swap(userId) {
      if (isErased(userId) && !pseudonyms.has(userId)) pseudonyms.set(userId, newPseudonym(parts.config.server_name));
      return pseudonyms.get(userId);
    },
    copiedFrom({ type, state_key: stateKey, sender, content }) {
      const timestamp = room.state.get(stateSlot(type, stateKey))?.timestamp ?? 0;
      return originals.authorOf({ type, stateKey, sender, content, timestamp });
    },
  };
}

/** The part of an erased user's event that runs the room. */
function withoutWords(event: State): JsonObject | undefined {
  const keys = settingKeys(event);
  if (!keys) return runningValues(event);
  return Object.fromEntries(
    Object.entries(event.content).filter(([key]) => [...keys, ...SETTING_VALUES].includes(key)),
  );
}

/** Old room versions allow fractions, which no event may hold today. */
function isSendable(content: JsonObject): boolean {
  let isWhole = true;
  const text = JSON.stringify(content, (_, value) => {
    isWhole &&= typeof value !== "number" || Number.isSafeInteger(value);
    return value;
  });
  return isWhole && Buffer.byteLength(text) <= MAX_CONTENT_BYTES;
}

/** The event's content less every erased user, or nothing if it cannot be carried over. */
function cleared(event: StateEvent, { roomDetails, profiles, swap, copiedFrom }: Authorship): JsonObject | undefined {
  const isErased = (userId: string) => swap(userId) !== undefined;
  const state = { type: event.type, stateKey: event.state_key, content: event.content };
  const author = copiedFrom(event);
  const isDetail = isRoomDetail(state);
  // Without the author's profile, their name could not be taken out.
  const mayKeepWords = isDetail && roomDetails === "keep" && (!author || author.userId !== undefined);
  const content = (isErased(event.sender) || author) && !mayKeepWords ? withoutWords(state) : event.content;
  if (!content || !isSendable(content) || hiddenIn([state.type, state.stateKey], isErased).length > 0) return undefined;

  // People write a name or a topic by hand, and give a name in it with no ID.
  const named = hiddenIn(content, isErased);
  const sought = new Map([...profiles].filter(([userId]) => isDetail || named.includes(userId)));
  if (author?.userId) sought.set(author.userId, [...author.profile, ...(sought.get(author.userId) ?? [])]);
  const cuts = chooseCuts(content, swap, { ...NOTHING_KNOWN, profiles: sought });
  const result = scrubContent(content, { swap, links: new Map(), cuts });
  return result && isSendable(result) && hiddenIn(result, isErased).length === 0 ? result : undefined;
}

/** `successors` are those of other rooms, which this one may point at. */
export function carriedState(
  old: Snapshot,
  authorship: Authorship,
  links: { readonly successors: ReadonlyMap<string, string>; readonly serverName: string },
): Carried {
  const state = new Map<string, State>();
  const [leftOut, scrubbed] = [new Set<string>(), new Set<string>()];
  for (const event of old.state) {
    const { type, state_key: stateKey } = event;
    // Only the user whom a state key names may send it.
    const isPersonal = /^_?@/.test(stateKey) && !type.includes(".rule.");
    if (NOT_CARRIED.has(type) || isPersonal || Object.keys(event.content).length === 0) continue;
    const content = stateKey.startsWith("@") ? undefined : cleared(event, authorship);
    if (!content) {
      leftOut.add(type);
      continue;
    }
    if (JSON.stringify(content) !== JSON.stringify(event.content)) scrubbed.add(type);
    const carried = redirected({ type, stateKey, content }, links.successors, links.serverName);
    state.set(stateSlot(type, carried.stateKey), carried);
  }
  return { state: [...state.values()], leftOut: [...leftOut].sort(), scrubbed: [...scrubbed].sort() };
}
