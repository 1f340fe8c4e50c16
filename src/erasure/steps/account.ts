import { MasCredentialsMissing } from "../../homeserver/accounts.js";
import { MAS } from "../../homeserver/mas-client.js";
import type { StepRow } from "../../store/erasures.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { knownRooms, refreshPins } from "../user-rooms.js";
import { adminStep, leftForYou } from "./admin-step.js";
import type { ErasureStep, StepOutcome } from "./step.js";

/** Synapse leaves rooms in the background, and gives up on one that fails. MAS's queue gives up in the end too. */
const ASK_AGAIN_EVERY = 10;
const isTimeToAskAgain = (last: StepRow | undefined) => (last?.attempts ?? 0) % ASK_AGAIN_EVERY === ASK_AGAIN_EVERY - 1;

const NO_ACCOUNT = "The homeserver has no such account";
const STILL_IN_MAS =
  `The account can still sign in: ${MAS} holds it, and Lethe has no credentials for that. ` +
  "Deactivate it there, or set homeserver.mas and erase the user again";
const LINKED_IN_MAS = `${MAS} holds the user's email addresses and single sign-on links, and Lethe has no credentials for it`;
const WAITING_FOR_MAS: StepOutcome = { state: "waiting", detail: `${MAS} has yet to tell the homeserver` };

const clientsOf = ({ adminClient: admin, accounts }: ErasureContext) => admin && accounts && { admin, accounts };

/** Undefined where Lethe has no credentials for MAS. */
function ifPermitted<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => (error instanceof MasCredentialsMissing ? undefined : Promise.reject(error)));
}

export function deactivateStep(context: ErasureContext): ErasureStep {
  const { erasures } = context;
  return adminStep(clientsOf(context), {
    name: "deactivate",
    title: "Deactivate and erase the account",
    async plan({ admin, accounts }, { userId }) {
      if (!(await admin.account(userId))) return [NO_ACCOUNT];
      return (await ifPermitted(accounts.isErased(userId))) === undefined ? [leftForYou(STILL_IN_MAS)] : [];
    },
    async run({ admin, accounts }, subject) {
      const { userId, hash } = subject;
      const erased = async (outcome: StepOutcome) => {
        await erasures.change((store) => store.update(hash, { erased_on_homeserver: 1 }));
        return outcome;
      };
      // Once the last local member has left a room, the homeserver no longer lists it for the user.
      await erasures.addRooms(hash, await knownRooms(context, subject));
      const account = await admin.account(userId);
      if (!account) return { state: "skipped", detail: NO_ACCOUNT };

      const already = await ifPermitted(accounts.isErased(userId));
      if (already === undefined) {
        // What the homeserver holds is due to go, whatever becomes of the account in MAS.
        if (!(account.deactivated && account.erased)) await accounts.eraseOnHomeserver(userId);
        return erased({ state: "manual", detail: STILL_IN_MAS });
      }
      const last = (await erasures.steps(hash)).get("deactivate");
      const askedMas = last?.state === "waiting";
      if (already)
        return erased({ state: "done", detail: askedMas ? `In ${MAS} too` : "The homeserver had done so already" });
      if (askedMas && !isTimeToAskAgain(last)) return WAITING_FOR_MAS;

      const { pending, unbound } = await accounts.deactivate(userId);
      if (pending) return WAITING_FOR_MAS;
      return erased({ state: "done", detail: unbound ? undefined : "An identity server does not support unbinding" });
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
      if (isTimeToAskAgain((await erasures.steps(hash)).get("leave"))) await admin.deactivate(userId);
      return { state: "waiting", detail: `Still joined to ${counted(joined.length, "room")}` };
    },
  });
}

export function unbindStep(context: ErasureContext): ErasureStep {
  return adminStep(clientsOf(context), {
    name: "unbind",
    title: "Confirm that no email address or phone number is left",
    needs: ["deactivate"],
    async run({ admin, accounts }, { userId }) {
      const account = await admin.account(userId);
      if (!account) return undefined;
      if (account.threepids.length > 0) {
        await admin.deactivate(userId);
        const left = (await admin.account(userId))?.threepids.length;
        if (left) throw new Error("The homeserver still holds a third-party ID of the user's");
      }
      const count = await ifPermitted(accounts.unlink(userId));
      if (count === undefined) return { state: "manual", detail: LINKED_IN_MAS };
      return count > 0 ? { state: "done", detail: `${counted(count, "link")} removed from ${MAS}`, count } : undefined;
    },
  });
}
