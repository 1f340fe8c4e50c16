import { unrecognised } from "../../http/errors.js";
import { MatrixError } from "../../matrix/errors.js";
import { isUserId, serverOf } from "../../matrix/ids.js";
import { stringAt } from "../../matrix/json.js";
import { type Answer, errorAnswer, jsonAnswer } from "../answer.js";
import type { Handler } from "./handler.js";

function slowDown(wait: number): Answer {
  const answer = errorAnswer(new MatrixError(429, "M_LIMIT_EXCEEDED", "Too many notices", { retry_after_ms: wait }));
  return { ...answer, headers: { ...answer.headers, "retry-after": String(Math.ceil(wait / 1000)) } };
}

/** Takes another server's word that one of its own users is erased, and answers once that is enforced here. */
export const erasureNotice: Handler = {
  async admit(exchange) {
    const { inbox, serverName, mode } = exchange.deps;
    if (!inbox) throw unrecognised();
    const server = await exchange.caller();
    const userId = stringAt(exchange.content, "user_id");
    if (userId === undefined) throw new MatrixError(400, "M_MISSING_PARAM", "user_id is required, as a string");
    if (!isUserId(userId)) throw new MatrixError(400, "M_INVALID_PARAM", "user_id is not a Matrix user ID");
    if (serverOf(userId) !== server || server === serverName) {
      throw new MatrixError(403, "M_FORBIDDEN", "Only a user's own server can send a notice about them");
    }
    const wait = await inbox.accept(userId);
    if (wait > 0) return slowDown(wait);
    // The erasure is kept for when Lethe enforces, but the sender must not tell its user that it is in force.
    if (mode === "observe") throw unrecognised();
    return jsonAnswer(200, {});
  },
};
