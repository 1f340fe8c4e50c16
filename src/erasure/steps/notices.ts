import { NoticeStore } from "../../store/notices.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { appserviceRecipient } from "../notices/courier.js";

import type { ErasureStep } from "./step.js";

/** Queues the notices and is done: a server that is down for a week must not hold up the rest of the erasure. */
export function noticeStep(context: ErasureContext): ErasureStep {
  const { config, store, erasures, registry, rooms, roomStore, adminClient } = context;
  const notices = new NoticeStore(store.db);
  const appservices = config.notices.appservices.map(({ name }) => appserviceRecipient(name));

  /** The last chance to find an acquainted server. Without the admin API the user could have been in any room. */
  async function settleRemainingRooms(hash: string, signal: AbortSignal): Promise<void> {
    const recorded = (await erasures.rooms(hash)).map((room) => room.room_id);
    const settled = new Set(await roomStore.roomsOf(hash));
    for (const roomId of new Set([...recorded, ...(adminClient ? [] : await notices.sharedRooms())])) {
      signal.throwIfAborted();
      if (!settled.has(roomId)) await rooms.open(roomId, { fresh: true }).catch(() => {});
    }
  }

  return {
    name: "notices",
    title: "Queue erasure notices for the servers and bridges that know the user",
    phase: "final",
    async plan() {
      return config.notices.send ? ["Each server that shared a room with the user", ...appservices] : ["Turned off"];
    },
    async run({ userId, hash }, signal) {
      if (!config.notices.send) return { state: "skipped", detail: "notices.send is off" };
      const user = registry.findByHash(hash);
      if (!user) throw new Error("The erasure has not reached this replica yet");
      await settleRemainingRooms(hash, signal);
      const recipients = [...(await roomStore.acquaintedWith(hash)), ...appservices];
      await notices.enqueue(hash, user.cutOff, store.secrets.seal(userId), recipients);
      return { state: "done", detail: `${counted(recipients.length, "notice")} queued`, count: recipients.length };
    },
  };
}
