import { stringAt } from "../matrix/json.js";
import { MEMBER } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { tryReadPdu } from "./reader.js";
import type { Room } from "./room.js";

const MAX_VALUES = 32;

/**
 * The display names and avatars that a user has had in a room, newest first. Synapse redacts an erased user's membership
 * events in history, but not in an auth chain, and each of them is in the chain of the next.
 */
export async function readProfile(room: Room, userId: string): Promise<string[]> {
  const latest = room.state.get(stateSlot(MEMBER, userId));
  if (!latest) return [];
  const [event, chain] = await Promise.all([room.reader.event(latest.id), room.reader.authChain(latest.id)]);
  const values = [event ?? null, ...chain]
    .filter((json) => stringAt(json, "type") === MEMBER && stringAt(json, "state_key") === userId)
    .flatMap((json) => tryReadPdu(json, room.version) ?? [])
    .sort((a, b) => b.depth - a.depth)
    .flatMap(({ content }) => [stringAt(content, "displayname"), stringAt(content, "avatar_url")])
    .flatMap((value) => value?.trim() || []);
  return [...new Set(values)].slice(0, MAX_VALUES);
}
