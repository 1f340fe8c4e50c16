import type { AdminClient } from "../../homeserver/admin-client.js";
import { deletionStatuses, everMembers, holdsRoom, startDeletion } from "../../homeserver/admin-rooms.js";
import { serverOf } from "../../matrix/ids.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { knownRooms } from "../user-rooms.js";
import { adminStep } from "./admin-step.js";
import type { ErasureStep } from "./step.js";

/** Accounts of these types are run by the server, and nobody reads through them. A bridge's users have no type. */
const SYSTEM_TYPES = ["bot", "support"];

/** Purges the rooms in which every local person who was ever a member is erased. In any doubt a room is kept. */
export function purgeStep(context: ErasureContext): ErasureStep {
  const { erasures, registry, roomStore, config, audit } = context;

  async function standingOf(admin: AdminClient, userId: string): Promise<"gone" | "system" | "reader"> {
    // Someone in their grace period may yet come back. If not, their own erasure purges the room.
    if ((await erasures.get(registry.hashOf(userId)))?.state === "grace") return "reader";
    const account = await admin.account(userId);
    // The sender of server notices has no account.
    if (!account || SYSTEM_TYPES.includes(account.user_type ?? "")) return account?.erased ? "gone" : "system";
    return account.erased && account.deactivated ? "gone" : "reader";
  }

  /** A purge would take a bot out of a room in which it still works for other servers' users. */
  async function isStillServed(admin: AdminClient, roomId: string): Promise<boolean> {
    const members = (await admin.roomState(roomId, "m.room.member")) ?? [];
    return members.some(
      ({ content, state_key: id }) => content.membership === "join" && serverOf(id) !== config.server_name,
    );
  }

  async function isAbandoned(admin: AdminClient, roomId: string, erased: ReadonlySet<string>): Promise<boolean> {
    const locals = (await everMembers(admin, roomId)).filter((member) => serverOf(member) === config.server_name);
    const standings = new Set<string>();
    for (const member of locals) {
      if (standings.add(erased.has(member) ? "gone" : await standingOf(admin, member)).has("reader")) return false;
    }
    return standings.has("gone") && !(standings.has("system") && (await isStillServed(admin, roomId)));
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
