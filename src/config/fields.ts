import { homedir } from "node:os";
import { resolve } from "node:path";
import { z } from "zod";
import { parseDuration } from "../util/duration.js";
import { isGarbled, isVariable } from "../util/operator-file.js";

const DURATION_ADVICE = "must be a duration with a unit, such as 500ms, 30s, 15m, 12h or 30d";

export const text = z
  .string()
  .trim()
  .min(1, "must not be empty")
  .refine((value) => !isGarbled(value), "has characters in an unknown encoding; save the file as UTF-8");

/** Gives milliseconds. Default it with `.prefault("30d")`. */
export const duration = z.union([z.string(), z.number()], DURATION_ADVICE).transform((value, context) => {
  const milliseconds = parseDuration(String(value));
  if (milliseconds === undefined) context.addIssue({ code: "custom", message: DURATION_ADVICE });
  return milliseconds ?? z.NEVER;
});

export const httpUrl = text.pipe(
  z.url({ protocol: /^https?$/, error: "must be a URL that starts with http:// or https://" }),
);

/**
 * Gives an absolute path. A relative one starts from the config file's directory, wherever Lethe was started.
 * The name of a variable that stands for a file is kept for `readOperatorFile`.
 */
export function pathFrom(directory: string) {
  return text.transform((value) =>
    isVariable(value) ? value : resolve(directory, value.replace(/^~(?=\/)/, homedir())),
  );
}

/** What a section needs that depends on the file being read. */
export interface FileFields {
  readonly path: ReturnType<typeof pathFrom>;
}
