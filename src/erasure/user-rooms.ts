import type { Room } from "../rooms/room.js";
import type { ErasureContext } from "./context.js";
import type { Subject } from "./steps/step.js";

/** Every room that the homeserver or Lethe knows the user to have been in. */
export async function knownRooms(context: ErasureContext, { userId, hash, local }: Subject): Promise<string[]> {
  const listed = local ? ((await context.adminClient?.roomsOf(userId)) ?? []) : [];
  const recorded = (await context.erasures.rooms(hash)).map((room) => room.room_id);
  return [...new Set([...listed, ...recorded, ...(await context.roomStore.roomsOf(hash))])];
}

/**
 * Reads a room again, which brings its pins up to date. One that cannot be read now keeps them, and is read again before
 * it is served. Once its last local member has `left`, a room has no state and can never be read again.
 */
export async function refreshPins(context: ErasureContext, roomId: string): Promise<Room | "left" | "unreadable"> {
  const { rooms, roomStore, adminClient } = context;
  try {
    return await rooms.open(roomId, { fresh: true, background: true });
  } catch {
    const hasLeft = await adminClient?.roomState(roomId, "m.room.create").then(
      (state) => !state?.length,
      () => false,
    );
    if (!hasLeft) return "unreadable";
    for (const [hash, { pins }] of await roomStore.audiences(roomId)) {
      const lasting = pins.filter((reason) => reason !== "still_joined");
      await roomStore.setPins(roomId, hash, lasting);
    }
    return "left";
  }
}
