import type { Json } from "../matrix/json.js";
import type { SigningKey } from "../matrix/signing.js";
import type { Rules } from "./fate.js";
import type { Swap } from "./mentions.js";
import type { Cuts } from "./scrub/cuts.js";

/** A stand-in's ID covers its content, so a change to the scrubbing needs a new number here, and the old code kept. */
export const RULES = 2;

export interface Relay {
  /** The pseudonym that it is sent under. */
  readonly speaker: string;
  /** Only if it hangs off the speaker's join: the parents that the real event has in the stranger's history. */
  readonly line?: Json[];
}

/**
 * How to make a stand-in again from the real event. This is what the store keeps: it holds no content and no user ID,
 * not even that of a bystander who may be erased later.
 */
export interface Recipe {
  readonly id: string;
  readonly kind: "hidden" | "bridged";
  readonly contentHash: string;
  /** Versions 1 and 2 cite an event by ID and hash. */
  readonly referenceHash?: string;
  readonly prevEvents: Json[];
  readonly authEvents: Json[];
  /** Relation targets: the real ID, then the stand-in's. */
  readonly links: [string, string][];
  /** Which rules shaped it. The first ones left no number. */
  readonly rules?: typeof RULES;
  /** Under the first rules: it replies to a hidden event, so its leading quote goes. */
  readonly cutQuote?: boolean;
  readonly cuts?: Cuts;
  /** It keeps a name, topic or avatar that a hidden user set. */
  readonly detail?: true;
  readonly relay?: Relay;
  /** The scrubbed content was too large or still named someone, so only the redacted form is given. */
  readonly bare: boolean;
}

export interface Mint extends Rules {
  readonly key: SigningKey;
  readonly swap: Swap;
}
