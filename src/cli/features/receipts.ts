import { z } from "zod";
import { userId as userIdSchema } from "../../admin/erasure-routes.js";
import { ADMIN_PREFIX, parseBody } from "../../admin/server.js";
import type { App } from "../../app/app.js";
import { issueReceipt } from "../../erasure/issue-receipt.js";

const orderSchema = z.strictObject({ user_id: userIdSchema });

export function attach(app: App): void {
  app.admin.post(`${ADMIN_PREFIX}/receipt`, (request) =>
    issueReceipt(app, parseBody(orderSchema, request.body).user_id),
  );
}
