import type { Config } from "../config/schema.js";
import type { PinPolicy } from "../config/sections/general.js";

export type PinSettings = Pick<Config, "pinned_rooms"> & { readonly notices: Pick<Config["notices"], "pinned_rooms"> };

/** What a new server meets in a room that these users pin. `override` is the room's own policy, if it has one. */
export function pinPolicy(
  settings: PinSettings,
  override: PinPolicy | null | undefined,
  pinning: readonly { readonly remote: boolean }[],
): PinPolicy {
  const onlyOtherServers = pinning.length > 0 && pinning.every(({ remote }) => remote);
  return override ?? (onlyOtherServers ? settings.notices.pinned_rooms : undefined) ?? settings.pinned_rooms;
}

/** The same for a room as the store has it. Leave out of `users` those whose erasure has been lifted. */
export function storedPinPolicy(
  settings: PinSettings,
  room: { policy: PinPolicy | null | undefined; users: readonly { remote: boolean; pins: readonly string[] }[] },
): PinPolicy {
  const pinning = room.users.filter(({ pins }) => pins.length > 0);
  return pinPolicy(settings, room.policy, pinning);
}
