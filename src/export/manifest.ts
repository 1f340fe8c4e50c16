import { HomeserverError } from "../homeserver/admin-client.js";

export interface Omission {
  readonly what: string;
  readonly why: string;
}

export interface Manifest {
  readonly user_id: string;
  readonly created_at: string;
  /** False if the homeserver failed to give something that it should hold. Another try may do better. */
  complete: boolean;
  readonly counts: Record<"events" | "encrypted" | "redacted" | "quote_removed" | "uploads", number>;
  readonly rooms: { room_id: string; events: number }[];
  readonly files: Readonly<Record<string, string>>;
  /** What this export lacks in particular. */
  readonly not_included: Omission[];
  /** What every export lacks. */
  readonly never_included: readonly Omission[];
}

const FILES = {
  "messages.csv":
    "Each event that you sent, for a spreadsheet. Times are in UTC. Text that would be taken for a formula or a " +
    "number has an apostrophe in front.",
  "events.jsonl": "The same events with their whole content, one JSON object a line.",
  "profile.json": "Your profile and account.",
  "devices.json": "Your devices, and where each was last seen.",
  "third_party_ids.json": "Your email addresses, phone numbers and single sign-on identities.",
  "consent.json": "The privacy notices that you agreed to, and when.",
  "uploads.json": "Each upload's own name, type and address, and its place in uploads/.",
};

const NEVER_INCLUDED: Omission[] = [
  { what: "Other people's messages, and quotes of them at the top of your replies", why: "They are not your data." },
  {
    what: "The plain text of encrypted messages and attachments",
    why: "Only your devices have the keys. Export those rooms from your client to read them.",
  },
  {
    what: "Rooms, events and uploads that were purged, or that expired under a retention policy",
    why: "The homeserver no longer holds them, or any list of them.",
  },
  {
    what: "Knocks and rejected invitations in rooms that this homeserver was not in",
    why: "They are outside any timeline that the homeserver can list.",
  },
  {
    what: "Client settings, push rules, read receipts, key backups and the server's logs",
    why: "This export does not read them. Ask the server's operator.",
  },
];

export function newManifest(userId: string): Manifest {
  return {
    user_id: userId,
    created_at: new Date().toISOString(),
    complete: true,
    counts: { events: 0, encrypted: 0, redacted: 0, quote_removed: 0, uploads: 0 },
    rooms: [],
    files: FILES,
    not_included: [],
    never_included: NEVER_INCLUDED,
  };
}

/**
 * Notes that the homeserver refused one part, so that the rest is still exported. Throws if it is down or refuses the
 * token: a file of nothing but apologies would pass for an export.
 */
export function noteFailure(manifest: Manifest, what: string, error: unknown): undefined {
  if (!(error instanceof HomeserverError) || [0, 401, 502, 503].includes(error.status)) throw error;
  manifest.complete = false;
  manifest.not_included.push({ what, why: `${error.message}.` });
}
