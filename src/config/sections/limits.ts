import { z } from "zod";
import { duration } from "../fields.js";

const count = z.number().int().positive();

export const limitsSchema = z.strictObject({
  request_mib: count.default(32),
  buffered_requests_mib: count.default(256),
  answer_mib: count.default(512),
  buffered_answers_mib: count.default(1024),
  connections: count.default(10_000),
  request_timeout: duration.prefault("2m"),
  homeserver_timeout: duration.prefault("10m"),
  rewrites: count.default(16),
  rewrites_per_origin: count.default(4),
  queue_per_origin: count.default(128),
  events_per_request: count.default(250_000),
});
export type Limits = z.output<typeof limitsSchema>;

export const limitsSection = () => ({ limits: limitsSchema.prefault({}) });
