import { createHash, randomBytes } from "node:crypto";
import { z } from "zod";
import type { SigningKey } from "../matrix/signing-keys.js";
import { checkpointSchema } from "./checkpoint.js";
import { signaturesSchema, signStatement } from "./statements.js";

const time = z.string().nullable();

export const receiptSchema = z.object({
  type: z.literal("lethe.receipt"),
  server_name: z.string(),
  issued_at: z.string(),
  /** `hash` finds the user in the audit log. `digest` lets someone who knows the ID confirm whose receipt this is. */
  subject: z.object({ hash: z.string(), salt: z.string(), digest: z.string() }),
  erasure: z.object({
    state: z.string(),
    shielded: z.boolean(),
    source: z.string(),
    requested_at: z.string(),
    cut_off: time,
    due_at: time,
    finished_at: time,
  }),
  steps: z.array(
    z.object({ name: z.string(), title: z.string(), state: z.string(), detail: z.string().nullable(), at: time }),
  ),
  servers_acknowledged: z.array(z.string()),
  /** What Lethe signed in local users' names because of this erasure. `sender` is a keyed hash. Older receipts lack it. */
  events_sent: z
    .array(
      z.object({
        room_id: z.string(),
        event_id: z.string(),
        type: z.string(),
        sender: z.string(),
        purpose: z.string(),
        at: z.string(),
      }),
    )
    .optional(),
  remaining: z.object({
    steps: z.array(z.string()),
    pinned_rooms: z.array(z.object({ room_id: z.string(), reasons: z.array(z.string()), policy: z.string() })),
    exposures: z.array(z.object({ room_id: z.string(), server: z.string(), reason: z.string(), at: z.string() })),
    servers_not_reached: z.array(z.object({ server: z.string(), notice: z.string() })),
  }),
  probe: z.object({ outcome: z.string(), at: z.string() }).nullable(),
  audit_log: z.object({ intact: z.boolean(), records: z.array(z.int()), checkpoint: checkpointSchema.nullable() }),
  signatures: signaturesSchema,
});

/** A signed statement of what was done about one erasure, and of what remains. It does not name the user. */
export type Receipt = z.output<typeof receiptSchema>;
export type ReceiptFacts = Omit<Receipt, "type" | "issued_at" | "subject" | "signatures">;

const digestOf = (salt: string, userId: string) => createHash("sha256").update(`${salt}${userId}`).digest("hex");

export function signReceipt(
  user: { id: string; hash: string },
  facts: ReceiptFacts,
  keys: readonly SigningKey[],
): Receipt {
  const salt = randomBytes(16).toString("hex");
  const subject = { hash: user.hash, salt, digest: digestOf(salt, user.id) };
  return signStatement({ type: "lethe.receipt", issued_at: new Date().toISOString(), subject, ...facts }, keys);
}

export function isAbout({ subject }: Receipt, userId: string): boolean {
  return subject.digest === digestOf(subject.salt, userId);
}
