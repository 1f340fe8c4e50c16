import type { ErasureSource, StepRow, StepState } from "../../store/erasures.js";

/** The erasure that a step works on. */
export interface Subject {
  readonly userId: string;
  readonly hash: string;
  /** Whether the account is on this homeserver. Only local users get `final` steps. */
  readonly local: boolean;
  readonly source: ErasureSource;
  /** In a dry run, everyone who would be erased in the same go. */
  readonly batch?: readonly string[];
}

export interface StepOutcome {
  /** `waiting` is asked again later and lets other steps go ahead. `manual` is left for the operator. */
  readonly state: Exclude<StepState, "failed">;
  /** Shown by `lethe status`, and kept for good: it names no user. */
  readonly detail?: string;
  /** How many things the step dealt with, for the audit log. */
  readonly count?: number;
}

export interface ErasureStep {
  /** Stored, audited and used as a metric label, so it never changes. */
  readonly name: string;
  /** What it does, for people: "Delete the user's uploads". */
  readonly title: string;
  /** `shield` steps run before `erase` returns and destroy nothing. `final` ones wait for the grace period. */
  readonly phase: "shield" | "final";
  /** Steps that must have finished first. A step that fails holds back all later ones anyway. */
  readonly needs?: readonly string[];
  /** For a dry run: what would go, a line each. Changes nothing. */
  plan?(subject: Subject): Promise<string[]>;
  /** Must be safe to repeat, as a crash may follow it. No outcome means done. Throw to be retried with back-off. */
  run(subject: Subject, signal: AbortSignal): Promise<StepOutcome | undefined>;
}

export function isFinished(row: Pick<StepRow, "state"> | undefined): boolean {
  return row !== undefined && row.state !== "waiting" && row.state !== "failed";
}

export function stepsOf(steps: readonly ErasureStep[], phase: ErasureStep["phase"]): ErasureStep[] {
  return steps.filter((step) => step.phase === phase);
}
