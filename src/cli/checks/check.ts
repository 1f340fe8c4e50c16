import type { UpstreamAnswer, UpstreamLimits } from "../../homeserver/upstream.js";
import { messageOf } from "../../util/errors.js";

export interface CheckResult {
  readonly name: string;
  readonly status: "ok" | "warning" | "failed" | "skipped";
  readonly message: string;
}

/** What a check that did not fail has to say. One that fails throws, with a message that names the fix. */
export type Finding = string | { warning: string };

export const CHECK_LIMITS: UpstreamLimits = { timeoutMs: 15_000, maxBodyBytes: 1 << 20 };

export async function resultOf(name: string, test: () => Finding | Promise<Finding>): Promise<CheckResult> {
  try {
    const finding = await test();
    if (typeof finding === "string") return { name, status: "ok", message: finding };
    return { name, status: "warning", message: finding.warning };
  } catch (error) {
    return { name, status: "failed", message: messageOf(error) };
  }
}

/** Undefined if the answer is not JSON, as a reverse proxy's error pages are not. */
export function jsonOf({ body }: UpstreamAnswer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}
