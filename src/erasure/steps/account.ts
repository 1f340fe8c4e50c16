import { Puppet } from "../../homeserver/puppet.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { knownRooms, refreshPins } from "../user-rooms.js";
import { adminStep } from "./admin-step.js";
import type { ErasureStep } from "./step.js";

/** Synapse leaves rooms in the background, and gives up on one that fails. Deactivating again makes it try anew. */
const ASK_AGAIN_EVERY = 10;

export function deactivateStep(context: ErasureContext): ErasureStep {
  const { erasures } = context;
  return adminStep(context.adminClient, {
    name: "deactivate",
    title: "Deactivate and erase the account",
    plan: async (admin, { userId }) => ((await admin.account(userId)) ? [] : ["The homeserver has no such account"]),
    async run(admin, subject) {
      // Once the last local member has left a room, the homeserver no longer lists it for the user.
      await erasures.addRooms(subject.hash, await knownRooms(context, subject));
      const account = await admin.account(subject.userId);
      if (!account) return { state: "skipped", detail: "The homeserver has no such account" };
      // Deactivation would revoke the token, and strand this erasure and every other.
      if (subject.userId === (await Puppet.adminUserId(admin).catch(() => undefined))) {
        throw new Error("The admin token is this account's own. Give Lethe another admin's token");
      }
      const already = account.deactivated && account.erased;
      const unbound = already || (await admin.deactivate(subject.userId));
      await erasures.change((store) => store.update(subject.hash, { erased_on_homeserver: 1 }));
      if (already) return { state: "done", detail: "The homeserver had done so already" };
      return unbound ? undefined : { state: "done", detail: "An identity server does not support unbinding" };
    },
  });
}

export function leaveStep(context: ErasureContext): ErasureStep {
  const { erasures } = context;
  return adminStep(context.adminClient, {
    name: "leave",
    title: "Confirm that the user has left every room",
    needs: ["deactivate"],
    plan: async (admin, { userId }) => [`Joined to ${counted((await admin.joinedRooms(userId)).length, "room")}`],
    async run(admin, { userId, hash }) {
      const joined = await admin.joinedRooms(userId);
      if (joined.length === 0) {
        // Being joined pinned these rooms.
        for (const roomId of await context.roomStore.roomsOf(hash)) await refreshPins(context, roomId);
        return undefined;
      }
      await erasures.addRooms(hash, joined);
      const attempts = (await erasures.steps(hash)).get("leave")?.attempts ?? 0;
      if (attempts % ASK_AGAIN_EVERY === ASK_AGAIN_EVERY - 1) await admin.deactivate(userId);
      return { state: "waiting", detail: `Still joined to ${counted(joined.length, "room")}` };
    },
  });
}

export function unbindStep(context: ErasureContext): ErasureStep {
  return adminStep(context.adminClient, {
    name: "unbind",
    title: "Confirm that no email address or phone number is left",
    needs: ["deactivate"],
    async run(admin, { userId }) {
      const left = async () => (await admin.account(userId))?.threepids.length ?? 0;
      if ((await left()) === 0) return undefined;
      await admin.deactivate(userId);
      if ((await left()) > 0) throw new Error("The homeserver still holds a third-party ID of the user's");
      return undefined;
    },
  });
}
