import type { PinPolicy } from "../config/sections/general.js";
import type { ExposureReason } from "../store/room-tables.js";

export type SentPurpose = "unpin" | "leave" | "restore" | "refound" | "redaction";

/** An event that Lethe signed in a local user's name. Logged before it is sent, so the homeserver may not have it. */
interface Sent {
  readonly type: "sent";
  readonly room: string;
  readonly event: string;
  readonly event_type: string;
  /** A keyed hash, like `user`. */
  readonly sender: string;
  readonly purpose: SentPurpose;
}

/**
 * What the audit log can say. `user` is always a keyed hash, and no field takes free text: an error message or a
 * room's name could hold anything.
 */
export type AuditEntry =
  /** `source` is how the erasure came in. Appended again if a lifted erasure is renewed. */
  | { readonly type: "erasure"; readonly user: string; readonly source: string }
  | { readonly type: "cancel"; readonly user: string; readonly reason: "cancelled" | "reactivated" }
  | {
      readonly type: "step";
      readonly user: string;
      readonly step: string;
      readonly outcome: "done" | "skipped" | "failed" | "manual";
      /** How many things the step dealt with: uploads deleted, rooms purged. */
      readonly count?: number;
      readonly room?: string;
    }
  | {
      readonly type: "notice";
      readonly user: string;
      /** A server's name, or that of a configured bridge. */
      readonly server: string;
      readonly outcome: "acknowledged" | "unsupported" | "given_up" | "received";
    }
  /** `server` is null for all those beyond the day's limit. */
  | { readonly type: "refusal"; readonly room: string; readonly server: string | null }
  | {
      readonly type: "exposure";
      readonly user: string;
      readonly room: string;
      readonly server: string;
      readonly reason: ExposureReason;
    }
  /** An operator overrode `pinned_rooms` for a room, or with null took the override away. */
  | { readonly type: "policy"; readonly room: string; readonly policy: PinPolicy | null }
  | { readonly type: "refound"; readonly room: string; readonly successor: string }
  /** Once for each erased user that it was sent because of. */
  | (Sent & { readonly user: string })
  | Sent;

export type AuditRecord = AuditEntry & {
  /** Counts from 1. */
  readonly seq: number;
  readonly at: string;
  /** The `hash` of the record before. */
  readonly prev: string;
  /** SHA-256, in hexadecimal, of the canonical JSON of every other field. */
  readonly hash: string;
};
