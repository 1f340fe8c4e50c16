import { OperatorError } from "../../util/errors.js";
import { lockAccount } from "../account-lock.js";
import type { ErasureContext } from "../context.js";
import type { ErasureStep } from "./step.js";

/** A user who could still sign in would join the rooms that were just opened, and close them again. */
export function lockStep(context: ErasureContext): ErasureStep {
  const { accounts, erasures } = context;
  return {
    name: "lock",
    title: "Lock the account",
    phase: "shield",
    async run({ userId, hash, local }) {
      if (!local || (await erasures.get(hash))?.erased_on_homeserver) return { state: "skipped" };
      if (!accounts) return { state: "manual", detail: "Lethe has no admin token" };
      try {
        const lock = await lockAccount(context, accounts, userId);
        if (lock === "none") return { state: "skipped" };
        return lock === "ours" ? undefined : { state: "done", detail: "It was locked already" };
      } catch (error) {
        if (error instanceof OperatorError) return { state: "manual", detail: error.message.replace(/\.$/, "") };
        throw error;
      }
    },
  };
}
