import type { ErasureContext } from "../context.js";
import type { ErasedUploads } from "../uploads.js";
import { deactivateStep, leaveStep, unbindStep } from "./account.js";
import { settleStep } from "./acquaintance.js";
import { noticeStep } from "./notices.js";
import { purgeStep } from "./purge.js";
import { recordsStep } from "./records.js";
import type { ErasureStep } from "./step.js";
import { deleteUploadsStep, hideUploadsStep } from "./uploads.js";

export interface StepParts {
  readonly uploads: ErasedUploads;
  sweepExports(): Promise<void>;
}

/** Every step of an erasure, in order. */
export function erasureSteps(context: ErasureContext, { uploads, sweepExports }: StepParts): readonly ErasureStep[] {
  return [
    // At the cut-off
    settleStep(context),
    hideUploadsStep(context, uploads),
    // After the grace period
    deactivateStep(context),
    leaveStep(context),
    unbindStep(context),
    deleteUploadsStep(context),
    noticeStep(context),
    recordsStep(context, sweepExports),
    purgeStep(context),
  ];
}
