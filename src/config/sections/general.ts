import { z } from "zod";
import { LOG_LEVELS } from "../../util/log-levels.js";
import { duration, type FileFields, httpUrl, text } from "../fields.js";

const SERVER_NAME = /^(?:\[[0-9A-Fa-f:.]{2,45}\]|[0-9A-Za-z.-]{1,255})(?::\d{1,5})?$/;

/** What a new server meets in a pinned room. */
export const PIN_POLICIES = ["refuse", "redact", "defer"] as const;
export type PinPolicy = (typeof PIN_POLICIES)[number];

function isOrigin(url: string): boolean {
  if (!URL.canParse(url)) return true;
  const { href, origin } = new URL(url);
  return href === `${origin}/`;
}

const origin = httpUrl
  .refine(isOrigin, "must have no path, query or password, like http://127.0.0.1:8008")
  .transform((url) => new URL(url).origin);

/** May have a path, as Matrix Authentication Service is often served under one. */
const baseUrl = httpUrl
  .refine((url) => !/[?#@]/.test(url), "must have no query or password, like http://127.0.0.1:8080")
  .transform((url) => url.replace(/\/+$/, ""));

export const generalSection = ({ path }: FileFields) => ({
  server_name: text.regex(SERVER_NAME, "must be the homeserver's server_name, such as example.org"),
  signing_key_path: path,
  data_dir: path.prefault("./data"),
  secret_path: path.optional(),
  database_url: text.regex(/^postgres(ql)?:\/\//, "must start with postgres://; leave it out for SQLite").optional(),
  mode: z.enum(["enforce", "observe"]).default("enforce"),
  pinned_rooms: z.enum(PIN_POLICIES).default("refuse"),
  unpin: z.enum(["manual", "auto"]).default("manual"),
  stranded_messages: z.enum(["omit", "relay"]).default("omit"),
  room_details: z.enum(["withhold", "keep"]).default("withhold"),
  grace_period: duration.prefault("30d"),
  log_level: z.enum(LOG_LEVELS).default("info"),
  shutdown_timeout: duration.prefault("25s"),
  homeserver: z.strictObject({
    url: origin,
    client_url: origin.optional(),
    admin_token_path: path.optional(),
    mas: z
      .strictObject({ url: baseUrl, token_url: baseUrl.optional(), client_id: text, client_secret_path: path })
      .optional(),
    poll_interval: duration.refine((milliseconds) => milliseconds >= 100, "must be at least 100ms").prefault("30s"),
    complete_polled_erasures: z.boolean().default(false),
  }),
});
