import type { AdminClient } from "../../homeserver/admin-client.js";
import type { ErasureStep, StepOutcome, Subject } from "./step.js";

type AdminStep = Pick<ErasureStep, "name" | "title" | "needs"> & {
  plan?(admin: AdminClient, subject: Subject): Promise<string[]>;
  run(admin: AdminClient, subject: Subject, signal: AbortSignal): Promise<StepOutcome | undefined>;
};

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
