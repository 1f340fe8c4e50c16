import { z } from "zod";
import { ADMIN_PREFIX, parseBody } from "../../admin/server.js";
import { issueReceipt } from "../../erasure/issue-receipt.js";
import { isUserId } from "../../matrix/ids.js";
import type { App } from "../app.js";

const orderSchema = z.strictObject({ user_id: z.string().refine(isUserId, "must be a Matrix user ID") });

export function attach(app: App): void {
  app.admin.post(`${ADMIN_PREFIX}/receipt`, (request) => issueReceipt(app, parseBody(orderSchema, request.body).user_id));
}
