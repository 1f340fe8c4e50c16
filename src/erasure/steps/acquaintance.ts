import type { ErasureStore } from "../../store/erasures.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { knownRooms } from "../user-rooms.js";
import { type ErasureStep, isFinished } from "./step.js";

const SETTLE = "settle";

/** Whether an erasure has still to read its rooms. */
export async function isUnsettled(erasures: ErasureStore, hash: string): Promise<boolean> {
  return !isFinished((await erasures.steps(hash)).get(SETTLE));
}

/** Notes who is in the user's rooms at the cut-off. A room that is missed here is settled when it is first asked for. */
export function settleStep(context: ErasureContext): ErasureStep {
  const { rooms, erasures, adminClient, log } = context;
  return {
    name: SETTLE,
    title: "Record which servers already know the user",
    phase: "shield",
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
