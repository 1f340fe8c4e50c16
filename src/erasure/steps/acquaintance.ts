import { MatrixError } from "../../matrix/errors.js";
import { ROOMS_AT_ONCE } from "../../rooms/background.js";
import type { ErasureStore } from "../../store/erasures.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { knownRooms } from "../user-rooms.js";
import { type ErasureStep, isFinished } from "./step.js";

const SETTLE = "settle";
/** So many are read well within the time that counts as the cut-off, even from a slow homeserver. */
const SURELY_PROMPT = 100;
const NOTES_AT_ONCE = 4;

/** Whether an erasure has still to read its rooms. */
export async function isUnsettled(erasures: ErasureStore, hash: string): Promise<boolean> {
  return !isFinished((await erasures.steps(hash)).get(SETTLE));
}

/** Gives the rooms that could not be read. Each of those is settled when it is asked for. */
async function settleRooms(context: ErasureContext, hash: string, roomIds: readonly string[], signal: AbortSignal) {
  const { rooms, registry, tasks } = context;
  const cutOff = registry.findByHash(hash)?.cutOff ?? 0;
  const unread = new Set<string>();
  const crowdedOut: string[] = [];
  await tasks.run("Reading rooms", roomIds.length, async (advance) => {
    await forEachConcurrently(roomIds.slice(SURELY_PROMPT), NOTES_AT_ONCE, async (roomId) => {
      if (!signal.aborted) await rooms.note(roomId, cutOff);
    });
    await forEachConcurrently(roomIds, ROOMS_AT_ONCE, async (roomId) => {
      if (signal.aborted) return;
      await rooms.settle(roomId).catch((error) => {
        if (error instanceof MatrixError && error.status === 429) crowdedOut.push(roomId);
        else unread.add(roomId);
      });
      advance();
    });
    // Large rooms may not fit in the buffers side by side.
    for (const roomId of crowdedOut) if (!signal.aborted) await rooms.settle(roomId).catch(() => unread.add(roomId));
  });
  signal.throwIfAborted();
  return unread;
}

/** Notes who is in the user's rooms at the cut-off. A room that is missed here is settled when it is first asked for. */
export function settleStep(context: ErasureContext): ErasureStep {
  const { rooms, erasures, adminClient } = context;
  return {
    name: SETTLE,
    title: "Record which servers already know the user",
    phase: "shield",
    async run(subject, signal) {
      const { userId, hash, local, source } = subject;
      // These first, as they need no admin API.
      const inMemory = new Set(rooms.naming(userId));
      const unread = await settleRooms(context, hash, [...inMemory], signal);
      if (local && source === "operator" && adminClient && !(await adminClient.account(userId))) {
        // Whoever registers this name during the grace period must not have their account destroyed.
        await erasures.change(async (store) => {
          if ((await store.get(hash))?.state === "grace") await store.update(hash, { state: "shielded", due_at: null });
        });
        return { state: "skipped", detail: "The homeserver has no such account, so nothing will be deleted" };
      }
      const roomIds = await knownRooms(context, subject);
      await erasures.addRooms(hash, roomIds);
      const others = roomIds.filter((roomId) => !inMemory.has(roomId));
      for (const roomId of await settleRooms(context, hash, others, signal)) unread.add(roomId);
      const missed = roomIds.filter((roomId) => unread.has(roomId)).length;
      const later = missed > 0 ? `; ${missed} could not be read, and will be checked before being served` : "";
      return { state: "done", detail: counted(roomIds.length, "room") + later };
    },
  };
}
