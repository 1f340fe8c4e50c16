import { type AdminClient, unlessNotFound } from "../../homeserver/admin-client.js";
import { Puppet } from "../../homeserver/puppet.js";
import { counted } from "../../util/wording.js";
import { knownRooms, type RoomContext, refreshPins } from "./acquaintance.js";
import type { ErasureStep, StepOutcome, Subject } from "./step.js";

type AdminStep = Pick<ErasureStep, "name" | "title" | "order" | "needs"> & {
  plan?(admin: AdminClient, subject: Subject): Promise<string[]>;
  run(admin: AdminClient, subject: Subject, signal: AbortSignal): Promise<StepOutcome | undefined>;
};

/** Synapse leaves rooms in the background, and gives up on one that fails. Deactivating again makes it try anew. */
const ASK_AGAIN_EVERY = 10;

/** A final step that goes through the admin API, and is left for the operator when there is no token. */
export function adminStep(admin: AdminClient | undefined, step: AdminStep): ErasureStep {
  const manual = { state: "manual", detail: "Lethe has no admin token" } as const;
  return {
    ...step,
    phase: "final",
    plan: async (subject) => (admin ? ((await step.plan?.(admin, subject)) ?? []) : [`Left for you: ${manual.detail}`]),
    run: async (subject, signal) => (admin ? step.run(admin, subject, signal) : manual),
  };
}

export function accountSteps(context: RoomContext): ErasureStep[] {
  const { erasures } = context;
  const steps: AdminStep[] = [
    {
      name: "deactivate",
      title: "Deactivate and erase the account",
      order: 10,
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
    },
    {
      name: "leave",
      title: "Confirm that the user has left every room",
      order: 20,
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
    },
    {
      name: "unbind",
      title: "Confirm that no email address or phone number is left",
      order: 30,
      needs: ["deactivate"],
      async run(admin, { userId }) {
        const left = async () => (await admin.account(userId))?.threepids.length ?? 0;
        if ((await left()) === 0) return undefined;
        await admin.deactivate(userId);
        if ((await left()) > 0) throw new Error("The homeserver still holds a third-party ID of the user's");
        return undefined;
      },
    },
    {
      name: "uploads",
      title: "Delete the user's uploads",
      order: 40,
      needs: ["deactivate"],
      plan: async (admin, { userId }) => [counted((await unlessNotFound(admin.uploads("GET", userId))) ?? 0, "upload")],
      async run(admin, { userId }, signal) {
        if (!(await admin.account(userId))) return { state: "skipped" };
        let deleted = 0;
        while ((await admin.uploads("GET", userId)) > 0) {
          signal.throwIfAborted();
          const page = await admin.uploads("DELETE", userId);
          if (page === 0) throw new Error("The homeserver lists uploads that it does not delete");
          deleted += page;
        }
        return { state: "done", detail: `${deleted} deleted, none left`, count: deleted };
      },
    },
  ];
  return steps.map((step) => adminStep(context.adminClient, step));
}
