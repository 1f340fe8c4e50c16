import { z } from "zod";
import { signaturesSchema } from "./statements.js";

/** The `prev` of the first record, and the head of an empty log. */
export const GENESIS = "0".repeat(64);

export const checkpointSchema = z.object({
  type: z.literal("lethe.checkpoint"),
  server_name: z.string(),
  length: z.int().nonnegative(),
  head: z.string(),
  at: z.string(),
  signatures: signaturesSchema,
});

/** A signed statement that the log had `length` records at time `at`, and that the last one's hash was `head`. */
export type Checkpoint = z.output<typeof checkpointSchema>;
