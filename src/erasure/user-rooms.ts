import type { ErasureContext } from "./context.js";
import type { Subject } from "./steps/step.js";

/** Every room that the homeserver or Lethe knows the user to have been in. */
export async function knownRooms(context: ErasureContext, { userId, hash, local }: Subject): Promise<string[]> {
  const listed = local ? ((await context.adminClient?.roomsOf(userId)) ?? []) : [];
  const recorded = (await context.erasures.rooms(hash)).map((room) => room.room_id);
  return [...new Set([...listed, ...recorded, ...(await context.roomStore.roomsOf(hash))])];
}

/** Brings a room's pins up to date. One that cannot be read now keeps them, and is read again before it is served. */
export async function refreshPins({ rooms, roomStore, adminClient }: ErasureContext, roomId: string): Promise<void> {
  try {
    await rooms.open(roomId, { fresh: true });
  } catch {
    // Once its last local member has left, a room has no state and can never be read again.
    const hasLeft = await adminClient?.roomState(roomId, "m.room.create").then(
      (state) => !state?.length,
      () => false,
    );
    for (const [hash, { pins }] of hasLeft ? await roomStore.audiences(roomId) : []) {
      const lasting = pins.filter((reason) => reason !== "still_joined");
      await roomStore.setPins(roomId, hash, lasting);
    }
  }
}
