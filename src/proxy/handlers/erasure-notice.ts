// MSC2438: Local and Federated User Erasure Requests.
import type { ErasureContext } from "../../erasure/context.js";
import type { Intake } from "../../erasure/intake.js";
import { Allowance } from "../../erasure/notices/allowance.js";
import { MatrixError } from "../../matrix/errors.js";
import { isUserId, serverOf } from "../../matrix/ids.js";
import { stringAt } from "../../matrix/json.js";
import { type Answer, errorAnswer, jsonAnswer } from "../answer.js";
import type { Hook } from "../hooks.js";
import { unrecognised } from "../pipeline.js";

function slowDown(wait: number): Answer {
  const answer = errorAnswer(new MatrixError(429, "M_LIMIT_EXCEEDED", "Too many notices", { retry_after_ms: wait }));
  return { ...answer, headers: { ...answer.headers, "retry-after": String(Math.ceil(wait / 1000)) } };
}

/** Takes another server's word that one of its own users is erased, and answers once that is enforced here. */
export function acceptNotices(context: ErasureContext & { readonly intake: Intake }): Hook {
  const { config, registry, intake, audit, adminClient } = context;
  const allowance = new Allowance(config.notices.accept_per_server_per_hour, config.notices.accept_per_hour);
  return async (exchange) => {
    const server = await exchange.caller();
    const userId = stringAt(exchange.content, "user_id");
    if (userId === undefined) throw new MatrixError(400, "M_MISSING_PARAM", "user_id is required, as a string");
    if (!isUserId(userId)) throw new MatrixError(400, "M_INVALID_PARAM", "user_id is not a Matrix user ID");
    if (serverOf(userId) !== server || server === config.server_name) {
      throw new MatrixError(403, "M_FORBIDDEN", "Only a user's own server can send a notice about them");
    }
    registry.assertCurrent();
    if (registry.find(userId)?.lifted !== false) {
      const wait = allowance.take(server);
      if (wait > 0) return slowDown(wait);
      // A room that is missed here is settled when it is first asked for.
      const roomIds = (await adminClient?.roomsOf(userId).catch(() => undefined)) ?? [];
      await intake.erase(userId, { source: "notice", roomIds });
      await audit.append({ type: "notice", user: registry.hashOf(userId), server, outcome: "received" });
    }
    // The erasure is kept for when Lethe enforces, but the sender must not tell its user that it is in force.
    if (config.mode === "observe") throw unrecognised();
    return jsonAnswer(200, {});
  };
}
