import { createHash } from "node:crypto";
import type { PinReason } from "../../rewrite/pins.js";
import type { AffectedRoom } from "../../store/rooms.js";
import type { ErasureContext } from "../context.js";

export type Users = readonly { readonly userHash: string; readonly pins: readonly PinReason[] }[];

/** The rooms that erased users were in, less the users whose erasure has been lifted. */
export async function affectedRooms({ roomStore, registry }: ErasureContext): Promise<AffectedRoom[]> {
  const inForce = ({ userHash }: Users[number]) => registry.findByHash(userHash)?.lifted === false;
  const rooms = (await roomStore.affectedRooms()).map((room) => ({ ...room, users: room.users.filter(inForce) }));
  return rooms.filter(({ users, policy }) => users.length > 0 || policy !== null);
}

/** The same users, for one room. */
export async function usersIn({ roomStore, registry }: ErasureContext, roomId: string): Promise<Users> {
  const audiences = [...(await roomStore.audiences(roomId))];
  const inForce = audiences.filter(([userHash]) => registry.findByHash(userHash)?.lifted === false);
  return inForce.map(([userHash, { pins }]) => ({ userHash, pins }));
}

export const reasonsOf = (users: Users): PinReason[] => [...new Set(users.flatMap(({ pins }) => pins))].sort();

/** Changes whenever what was found or done for a room may no longer hold. */
export function basisOf({ registry, config }: ErasureContext, users: Users): string {
  const lines = users.map(({ userHash, pins }) => `${userHash} ${registry.findByHash(userHash)?.cutOff} ${pins}`);
  return createHash("sha256")
    .update([config.unpin, ...lines.sort()].join("\n"))
    .digest("base64url")
    .slice(0, 22);
}
