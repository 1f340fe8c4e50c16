import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { ErasureContext } from "../erasure/context.js";
import type { Intake } from "../erasure/intake.js";
import { issueReceipt } from "../erasure/issue-receipt.js";
import type { ErasurePlan, Reports } from "../erasure/reports.js";
import { isUserId } from "../matrix/ids.js";
import type { SigningKey } from "../matrix/signing.js";
import { ADMIN_PREFIX, asMatrixError, parseBody } from "./server.js";

export const MAX_BATCH = 1000;

export interface Failure {
  readonly user_id: string;
  readonly errcode: string;
  readonly error: string;
}

export const userId = z.string().refine(isUserId, "not a Matrix user ID");
const oneUser = z.strictObject({ user_id: userId });
const batch = z.array(userId).min(1).max(MAX_BATCH);
const erase = z.strictObject({ user_ids: batch, now: z.boolean().default(false) });
const plan = z.strictObject({ user_ids: batch, together_with: z.array(userId).default([]) });

/** User IDs travel in bodies, since URLs end up in the access logs of whatever stands in front. */
export function addErasureRoutes(
  server: FastifyInstance,
  context: ErasureContext & { intake: Intake; reports: Reports; key: SigningKey },
): void {
  const { intake, reports, config } = context;
  server.get(`${ADMIN_PREFIX}/settings`, async () => ({
    server_name: config.server_name,
    mode: config.mode,
    grace_period_ms: config.grace_period,
    has_admin_token: config.homeserver.admin_token_path !== undefined,
  }));

  server.get(`${ADMIN_PREFIX}/status`, () => reports.overview());

  server.post(`${ADMIN_PREFIX}/status`, (request) => reports.status(parseBody(oneUser, request.body).user_id));

  server.post(`${ADMIN_PREFIX}/erase`, async (request) => {
    const { user_ids, now } = parseBody(erase, request.body);
    const userIds = [...new Set(user_ids)];
    await intake.erase(userIds, { source: "operator", now });
    return { erasures: await reports.statuses(userIds) };
  });

  server.post(`${ADMIN_PREFIX}/plan`, async (request) => {
    const { user_ids: userIds, together_with: others } = parseBody(plan, request.body);
    const everyone = [...userIds, ...others];
    const plans: ErasurePlan[] = [];
    const failures: Failure[] = [];
    for (const id of userIds) {
      await reports.plan(id, everyone).then(
        (planned) => plans.push(planned),
        (error) => failures.push({ user_id: id, ...asMatrixError(error).toJSON() }),
      );
    }
    return { plans, failures };
  });

  server.post(`${ADMIN_PREFIX}/cancel`, async (request) => {
    const { user_id: id } = parseBody(oneUser, request.body);
    await intake.cancel(id);
    return reports.status(id);
  });

  server.post(`${ADMIN_PREFIX}/receipt`, (request) => issueReceipt(context, parseBody(oneUser, request.body).user_id));
}
