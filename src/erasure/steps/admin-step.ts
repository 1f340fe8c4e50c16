import type { AdminClient } from "../../homeserver/admin-client.js";
import type { ErasureStep, StepOutcome, Subject } from "./step.js";

type AdminStep<Admin> = Pick<ErasureStep, "name" | "title" | "needs"> & {
  plan?(admin: Admin, subject: Subject): Promise<string[]>;
  run(admin: Admin, subject: Subject, signal: AbortSignal): Promise<StepOutcome | undefined>;
};

/** How a dry run shows a step that would be `manual`. */
export const leftForYou = (detail: string) => `Left for you: ${detail}`;

/** A final step that goes through the admin API, and is left for the operator when there is no token. */
export function adminStep<Admin = AdminClient>(admin: Admin | undefined, step: AdminStep<Admin>): ErasureStep {
  const manual = { state: "manual", detail: "Lethe has no admin token" } as const;
  return {
    ...step,
    phase: "final",
    plan: async (subject) => (admin ? ((await step.plan?.(admin, subject)) ?? []) : [leftForYou(manual.detail)]),
    run: async (subject, signal) => (admin ? step.run(admin, subject, signal) : manual),
  };
}
