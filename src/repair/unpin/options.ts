import type { UnpinPlan, UnpinResult } from "./outcome.js";

export interface PlanOptions {
  /** Remove the members of other servers who keep the room closed, and invite them again. */
  readonly reinvite?: boolean | undefined;
  /** Users to treat as erased although they are not yet, for the dry run of an erasure. */
  readonly assumeErased?: readonly string[];
  readonly signal?: AbortSignal | undefined;
}

export interface UnpinOptions extends Omit<PlanOptions, "assumeErased"> {
  onProgress?(accepted: number, total: number): void;
}

/** What the rest of Lethe needs of the `Unpinner`. Both throw if the room cannot be read. */
export interface Unpinning {
  /** Changes nothing. */
  plan(roomId: string, options?: PlanOptions): Promise<UnpinPlan>;
  /** Stores a `Departure` for each erased user before it takes anything from them. Safe to repeat after a crash. */
  unpin(roomId: string, options?: UnpinOptions): Promise<UnpinResult>;
}
