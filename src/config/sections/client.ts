import { z } from "zod";
import { OperatorError } from "../../util/errors.js";
import { duration, type FileFields, httpUrl, text } from "../fields.js";

// YAML reads 1.10 as 1.1, and those who agreed to the one would count as having agreed to the other.
const version = z.union([z.int().transform(String), text], 'must be a whole number, or text in quotes such as "1.10"');

export const clientSection = ({ path }: FileFields) => ({
  consent: z
    .strictObject({
      version,
      notice_path: path,
      public_url: httpUrl
        .refine((url) => !/[?#@]/.test(url), "must have no query or password, like https://matrix.example.org")
        .transform((url) => url.replace(/\/+$/, "")),
      language: text.regex(/^[a-z]{2,3}(-[a-z0-9]{2,8})*$/i, "must be a language tag such as de-CH").default("en"),
      exempt_bots_and_bridges: z.boolean().default(true),
      exempt_users: z.array(text.regex(/^@.*:./, 'must be a user ID, such as "@irc_*:example.org"')).default([]),
    })
    .optional(),
  export: z
    .strictObject({
      self_service: z.boolean().default(true),
      min_interval: duration.prefault("24h"),
      lifetime: duration.refine((milliseconds) => milliseconds >= 1000, "must be at least 1s").prefault("48h"),
    })
    .prefault({}),
});

export function checkConsentListener(config: { consent?: unknown; listen: { client?: unknown } }): void {
  if (!config.consent || config.listen.client) return;
  throw new OperatorError("consent needs listen.client, through which messages are checked.");
}
