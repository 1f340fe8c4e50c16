import type { ErasureContext } from "../context.js";
import type { Memberships } from "../rooms/memberships.js";
import type { Upkeep } from "../rooms/upkeep.js";
import type { ErasedUploads } from "../uploads.js";
import { deactivateStep, leaveStep, unbindStep } from "./account.js";
import { settleStep } from "./acquaintance.js";
import { declineAgainStep, declineStep } from "./invitations.js";
import { lockStep } from "./lock.js";
import { noticeStep } from "./notices.js";
import { openStep } from "./open.js";
import { purgeStep } from "./purge.js";
import { recordsStep } from "./records.js";
import type { ErasureStep } from "./step.js";
import { deleteUploadsStep, hideUploadsStep } from "./uploads.js";

export interface StepParts {
  readonly uploads: ErasedUploads;
  readonly memberships: Memberships;
  readonly upkeep: Upkeep;
  sweepExports(): Promise<void>;
}

/** Every step of an erasure, in order. */
export function erasureSteps(context: ErasureContext, parts: StepParts): readonly ErasureStep[] {
  const { uploads, memberships, upkeep, sweepExports } = parts;
  const auto = context.config.unpin === "auto";
  return [
    // At the cut-off
    ...(auto ? [lockStep(context)] : []),
    settleStep(context),
    declineStep(context, memberships),
    hideUploadsStep(context, uploads),
    // After the grace period
    ...(auto ? [openStep(context, upkeep)] : []),
    declineAgainStep(context, memberships),
    deactivateStep(context),
    leaveStep(context),
    unbindStep(context),
    deleteUploadsStep(context),
    noticeStep(context),
    recordsStep(context, sweepExports),
    purgeStep(context),
  ];
}
