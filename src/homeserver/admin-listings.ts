// What the admin API tells of many rooms for less than reading them would cost.
import { z } from "zod";
import { forEachConcurrently } from "../util/concurrently.js";
import { type AdminClient, encoded, isUnrecognized, unlessNotFound } from "./admin-client.js";

const ROOMS = "/_synapse/admin/v1/rooms";
const ROOMS_PER_PAGE = 1000;
/** A row of the list costs the homeserver about this many times less than a request for one room. */
const LIST_ADVANTAGE = 20;
const REQUESTS_AT_ONCE = 4;

const text = z.string().nullable().catch(null);
const title = z.object({ room_id: z.string(), name: text, canonical_alias: text });
const page = z.object({ rooms: z.array(title), total_rooms: z.number().default(0) });

export type RoomTitle = z.output<typeof title>;

/** A user's membership in each room. Undefined where Synapse is older than 1.145. */
export async function membershipsOf(admin: AdminClient, userId: string): Promise<Map<string, unknown> | undefined> {
  try {
    const { memberships } = await admin.call({
      action: "list a user's rooms",
      path: encoded`/_synapse/admin/v1/users/${userId}/memberships`,
      answer: z.object({ memberships: z.record(z.string(), z.unknown()) }),
    });
    return new Map(Object.entries(memberships));
  } catch (error) {
    if (isUnrecognized(error)) return undefined;
    throw error;
  }
}

/** The names and main aliases of those rooms that the homeserver holds. */
export async function roomTitles(admin: AdminClient, roomIds: readonly string[]): Promise<Map<string, RoomTitle>> {
  const wanted = new Set(roomIds);
  const titles = new Map<string, RoomTitle>();
  for (let from = 0, left = LIST_ADVANTAGE ** 2; left > 0 && left < wanted.size * LIST_ADVANTAGE; ) {
    const listed = await admin.call({
      action: "list rooms",
      path: `${ROOMS}?from=${from}&limit=${ROOMS_PER_PAGE}`,
      answer: page,
    });
    for (const room of listed.rooms) if (wanted.delete(room.room_id)) titles.set(room.room_id, room);
    from += ROOMS_PER_PAGE;
    left = listed.total_rooms - from;
  }
  await forEachConcurrently(wanted, REQUESTS_AT_ONCE, async (roomId) => {
    const call = { action: "look up a room", path: ROOMS + encoded`/${roomId}`, answer: title };
    const room = await unlessNotFound(admin.call(call));
    if (room) titles.set(roomId, room);
  });
  return titles;
}
