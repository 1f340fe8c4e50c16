import { z } from "zod";
import { type AdminClient, encoded } from "../homeserver/admin-client.js";

const PAGE = 500;
/** Pages overlap, so that a room purged meanwhile does not shift another out of sight. */
const PAGE_OVERLAP = 10;

const page = z.object({
  rooms: z.array(z.object({ room_id: z.string(), joined_local_members: z.number() })),
  next_batch: z.unknown().optional(),
});

/** Every room that the homeserver is in. It serves no other to anybody. */
export async function everyRoom(admin: AdminClient, signal: AbortSignal): Promise<string[]> {
  const roomIds = new Set<string>();
  for (let from = 0; ; from += PAGE - PAGE_OVERLAP) {
    const path = encoded`/_synapse/admin/v1/rooms?order_by=creator&from=${from}&limit=${PAGE}`;
    const { rooms, next_batch: next } = await admin.call({ action: "list its rooms", path, answer: page, signal });
    for (const room of rooms) if (room.joined_local_members > 0) roomIds.add(room.room_id);
    if (next == null || rooms.length === 0) return [...roomIds].sort();
  }
}
