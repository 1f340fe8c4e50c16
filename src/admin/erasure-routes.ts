import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { ErasureContext } from "../erasure/context.js";
import type { Intake } from "../erasure/intake.js";
import { issueReceipt } from "../erasure/issue-receipt.js";
import type { ErasurePlan, ErasureReport, Overview, Reports } from "../erasure/reports.js";
import type { Restored } from "../erasure/restorer.js";
import { isUserId } from "../matrix/ids.js";
import type { SigningKey } from "../matrix/signing.js";
import { type Named, namer, withNames } from "./room-names.js";
import { ADMIN_PREFIX, asMatrixError, parseBody } from "./server.js";

export const MAX_BATCH = 1000;

export interface Failure {
  readonly user_id: string;
  readonly errcode: string;
  readonly error: string;
}

/** `T`, with a name and an alias for each room in the lists `Lists`. */
type WithTitles<T, Lists extends keyof T> = Omit<T, Lists> & {
  readonly [List in Lists]: T[List] extends readonly (infer Room)[] ? Named<Room>[] : never;
};

/** Why the homeserver refuses the admin token, and what to do about it. */
interface TokenState {
  readonly admin_token_problem: string | null;
}

export type ErasureAnswer = WithTitles<ErasureReport, "closed_rooms" | "rejoins">;
export type StatusAnswer = ErasureAnswer & TokenState;
export type OverviewAnswer = Overview & TokenState;
export type PlanAnswer = WithTitles<ErasurePlan, "closed_rooms" | "opened_rooms">;
export type CancelAnswer = ErasureAnswer & { readonly restored: WithTitles<Restored, "rooms"> | null };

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
  const { intake, reports, config, adminClient } = context;

  async function titled(erasures: readonly ErasureReport[]): Promise<ErasureAnswer[]> {
    const name = await namer(
      context,
      erasures.flatMap((each) => [...each.closed_rooms, ...each.rejoins]),
    );
    return erasures.map((each) => ({
      ...each,
      closed_rooms: each.closed_rooms.map(name),
      rejoins: each.rejoins.map(name),
    }));
  }

  async function titledPlans(plans: readonly ErasurePlan[]): Promise<PlanAnswer[]> {
    const name = await namer(
      context,
      plans.flatMap((each) => [...each.closed_rooms, ...each.opened_rooms]),
    );
    return plans.map((each) => ({
      ...each,
      closed_rooms: each.closed_rooms.map(name),
      opened_rooms: each.opened_rooms.map(name),
    }));
  }

  const statusOf = async (id: string) => (await titled([await reports.status(id)]))[0];
  const tokenState = async () => ({ admin_token_problem: (await adminClient?.tokenProblem()) ?? null });

  server.get(`${ADMIN_PREFIX}/settings`, async () => ({
    server_name: config.server_name,
    mode: config.mode,
    unpin: config.unpin,
    grace_period_ms: config.grace_period,
    has_admin_token: config.homeserver.admin_token_path !== undefined,
  }));

  server.get(`${ADMIN_PREFIX}/status`, async () => ({ ...(await reports.overview()), ...(await tokenState()) }));

  server.post(`${ADMIN_PREFIX}/status`, async (request) => ({
    ...(await statusOf(parseBody(oneUser, request.body).user_id)),
    ...(await tokenState()),
  }));

  server.post(`${ADMIN_PREFIX}/erase`, async (request) => {
    const { user_ids, now } = parseBody(erase, request.body);
    const userIds = [...new Set(user_ids)];
    await intake.erase(userIds, { source: "operator", now });
    return { erasures: await titled(await reports.statuses(userIds)) };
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
    return { plans: await titledPlans(plans), failures };
  });

  server.post(`${ADMIN_PREFIX}/cancel`, async (request) => {
    const { user_id: id } = parseBody(oneUser, request.body);
    const given = await intake.cancel(id);
    const restored = given ? { ...given, rooms: await withNames(context, given.rooms) } : null;
    return { ...(await statusOf(id)), restored };
  });

  server.post(`${ADMIN_PREFIX}/receipt`, (request) => issueReceipt(context, parseBody(oneUser, request.body).user_id));
}
