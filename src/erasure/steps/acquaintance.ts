import type { Rooms } from "../../rooms/rooms.js";
import type { RoomStore } from "../../store/rooms.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import type { ErasureStep, Subject } from "./step.js";

export type RoomContext = ErasureContext & { readonly rooms: Rooms; readonly roomStore: RoomStore };

/** Every room that the homeserver or Lethe knows the user to have been in. */
export async function knownRooms(context: RoomContext, { userId, hash, local }: Subject): Promise<string[]> {
  const listed = local ? ((await context.adminClient?.roomsOf(userId)) ?? []) : [];
  const recorded = (await context.erasures.rooms(hash)).map((room) => room.room_id);
  return [...new Set([...listed, ...recorded, ...(await context.roomStore.roomsOf(hash))])];
}

/** Brings a room's pins up to date. One that cannot be read now keeps them, and is read again before it is served. */
export async function refreshPins({ rooms, roomStore, adminClient }: RoomContext, roomId: string): Promise<void> {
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

/** Notes who is in the user's rooms at the cut-off. A room that is missed here is settled when it is first asked for. */
export function settleStep(context: RoomContext): ErasureStep {
  const { rooms, erasures, adminClient, log } = context;
  return {
    name: "settle",
    title: "Record which servers already know the user",
    phase: "shield",
    order: 10,
    async run(subject, signal) {
      const { userId, hash, local, source } = subject;
      await rooms.settleKnown(userId).catch((err) => log.warn({ err }, "Some rooms will be settled later"));
      if (local && source === "operator" && adminClient && !(await adminClient.account(userId))) {
        // Whoever registers this name during the grace period must not have their account destroyed.
        await erasures.change(async (store) => {
          if ((await store.get(hash))?.state === "grace") await store.update(hash, { state: "shielded", due_at: null });
        });
        return { state: "skipped", detail: "The homeserver has no such account, so nothing will be deleted" };
      }
      const roomIds = await knownRooms(context, subject);
      await erasures.addRooms(hash, roomIds);
      let unread = 0;
      for (const roomId of roomIds) {
        signal.throwIfAborted();
        await rooms.settle(roomId).catch(() => unread++);
      }
      const later = unread > 0 ? `; ${unread} could not be read, and will be checked before being served` : "";
      return { state: "done", detail: counted(roomIds.length, "room") + later };
    },
  };
}
