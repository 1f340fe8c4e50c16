import { z } from "zod";
import { type AdminClient, encoded, unlessNotFound } from "./admin-client.js";

const ROOMS = "/_synapse/admin/v1/rooms";
const DELETIONS = "/_synapse/admin/v2/rooms";

const event = z.object({ event_id: z.string(), type: z.string(), state_key: z.string().optional() });

export async function holdsRoom(admin: AdminClient, roomId: string): Promise<boolean> {
  const call = { action: "look up a room", path: ROOMS + encoded`/${roomId}`, answer: z.object({}) };
  return (await unlessNotFound(admin.call(call))) !== undefined;
}

/** Everyone who has ever had a membership of any kind: room state never loses a key. Empty if that cannot be told. */
export async function everMembers(admin: AdminClient, roomId: string): Promise<string[]> {
  const current = (await admin.roomState(roomId, "m.room.member")) ?? [];
  const state = current.length > 0 ? current : await lastState(admin, roomId);
  return state.flatMap((event) => (event.type === "m.room.member" ? (event.state_key ?? []) : []));
}

export async function lastEvent(admin: AdminClient, roomId: string): Promise<z.output<typeof event> | undefined> {
  const path = ROOMS + encoded`/${roomId}/messages?dir=b&limit=1`;
  return (await admin.call({ action: "read a room's last event", path, answer: z.object({ chunk: z.array(event) }) }))
    .chunk[0];
}

/** Synapse drops a room's current state when its last local member leaves, but keeps the state at each event. */
async function lastState(admin: AdminClient, roomId: string) {
  const last = await lastEvent(admin, roomId);
  if (!last) return [];
  const { state } = await admin.call({
    action: "read a room's last state",
    path: ROOMS + encoded`/${roomId}/context/${last.event_id}?limit=0`,
    answer: z.object({ state: z.array(event) }),
  });
  return state.length > 0 ? [...state, last] : [];
}

export async function deletionStatuses(admin: AdminClient, roomId: string): Promise<string[]> {
  const path = DELETIONS + encoded`/${roomId}/delete_status`;
  const answer = z.object({ results: z.array(z.object({ status: z.string() })) });
  const found = await unlessNotFound(admin.call({ action: "report on a room's deletion", path, answer }));
  return found?.results.map(({ status }) => status) ?? [];
}

/** Only starts it: follow it with `deletionStatuses`. The room is not blocked, so local users may join it again. */
export async function startDeletion(admin: AdminClient, roomId: string): Promise<void> {
  const path = DELETIONS + encoded`/${roomId}`;
  await admin.call({ action: "delete a room", method: "DELETE", path, body: { purge: true }, answer: z.object({}) });
}
