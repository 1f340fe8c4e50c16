import type { AdminClient } from "../../homeserver/admin-client.js";
import { deletionStatuses, everMembers, holdsRoom, startDeletion } from "../../homeserver/admin-rooms.js";
import { serverOf } from "../../matrix/ids.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { knownRooms } from "../user-rooms.js";
import { adminStep } from "./admin-step.js";
import type { ErasureStep } from "./step.js";

/** Purges the rooms in which every local user who was ever a member is erased. In any doubt a room is kept. */
export function purgeStep(context: ErasureContext): ErasureStep {
  const { erasures, registry, roomStore, config, audit } = context;

  async function isGoneForGood(admin: AdminClient, userId: string): Promise<boolean> {
    // Someone in their grace period may yet come back. If not, their own erasure purges the room.
    if ((await erasures.get(registry.hashOf(userId)))?.state === "grace") return false;
    const account = await admin.account(userId);
    return account?.erased === true && account.deactivated;
  }

  async function isAbandoned(admin: AdminClient, roomId: string, erased: ReadonlySet<string>): Promise<boolean> {
    const locals = (await everMembers(admin, roomId)).filter((member) => serverOf(member) === config.server_name);
    for (const member of locals) if (!erased.has(member) && !(await isGoneForGood(admin, member))) return false;
    return locals.length > 0;
  }

  async function purge(admin: AdminClient, roomId: string): Promise<"purged" | "purging" | "kept"> {
    // The homeserver's own record is followed, so a crash just after asking loses nothing.
    const statuses = await deletionStatuses(admin, roomId);
    if (statuses.some((status) => status !== "complete" && status !== "failed")) return "purging";
    if (!(await holdsRoom(admin, roomId))) return "purged";
    if (!(await isAbandoned(admin, roomId, new Set()))) return "kept";
    await startDeletion(admin, roomId);
    if (statuses.includes("failed")) throw new Error("The homeserver failed to purge a room; its log says why");
    return "purging";
  }

  return adminStep(context.adminClient, {
    name: "purge",
    title: "Purge the rooms that no other local user was ever in",
    needs: ["leave"],
    async plan(admin, subject) {
      const erased = new Set([subject.userId, ...(subject.batch ?? [])]);
      const doomed: string[] = [];
      for (const roomId of await knownRooms(context, subject)) {
        if ((await holdsRoom(admin, roomId)) && (await isAbandoned(admin, roomId, erased))) doomed.push(roomId);
      }
      return doomed.length > 0 ? doomed : ["None"];
    },
    async run(admin, { hash }, signal) {
      const counts = { purged: 0, purging: 0, kept: 0 };
      const failures: unknown[] = [];
      for (const { room_id: roomId, purged } of await erasures.rooms(hash)) {
        signal.throwIfAborted();
        const fate = purged ? "purged" : await purge(admin, roomId).catch((error) => void failures.push(error));
        if (fate) counts[fate]++;
        if (fate !== "purged" || purged) continue;
        await roomStore.forgetRoom(roomId);
        await erasures.change(async (store) => {
          await store.markPurged(hash, roomId);
          await audit.append({ type: "step", user: hash, step: "purge", outcome: "done", room: roomId }, store.db);
        });
      }
      if (failures.length > 0) throw failures[0];
      if (counts.purging > 0) return { state: "waiting", detail: `Purging ${counted(counts.purging, "room")}` };
      return {
        state: "done",
        detail: `${counted(counts.purged, "room")} purged, ${counts.kept} kept`,
        count: counts.purged,
      };
    },
  });
}
