import { createHash, timingSafeEqual } from "node:crypto";
import Fastify, { type FastifyError, type FastifyInstance } from "fastify";
import type { z } from "zod";
import { HomeserverError } from "../homeserver/admin-client.js";
import { MatrixError, notJson } from "../matrix/errors.js";
import { codeOf, messageOf } from "../util/errors.js";
import { type Logger, scrub } from "../util/log.js";
import type { TlsPair } from "../util/tls.js";

export { ADMIN_PREFIX } from "./prefix.js";

const digest = (text: string) => createHash("sha256").update(text).digest();

/** The admin listener, with no routes yet. Every route that is added needs the token. */
export function createAdminServer(token: string, log: Logger, tls?: TlsPair): FastifyInstance {
  const server = Fastify({ bodyLimit: 8 * 2 ** 20, ...(tls && { https: tls }) });
  // Digests have one length, so the comparison gives away neither the token nor its length.
  const expected = digest(token);

  server.addHook("onRequest", async (request) => {
    const given = /^Bearer +(\S+) *$/i.exec(request.headers.authorization ?? "")?.[1];
    if (given === undefined) throw new MatrixError(401, "M_MISSING_TOKEN", "Send the admin token as a Bearer token");
    if (!timingSafeEqual(digest(given), expected)) throw new MatrixError(401, "M_UNKNOWN_TOKEN", "Wrong admin token");
  });

  // `curl -d` calls its body a form, and Matrix APIs take it for JSON anyway.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser("*", { parseAs: "string" }, async (_: unknown, body: string | Buffer) => {
    try {
      return JSON.parse(String(body).replace(/^\ufeff/, ""));
    } catch {
      throw notJson();
    }
  });

  server.setNotFoundHandler(() => {
    throw new MatrixError(404, "M_UNRECOGNIZED", "There is no such endpoint");
  });

  server.setErrorHandler((err: FastifyError, _request, reply) => {
    const answer = asMatrixError(err);
    if (answer.status >= 500) log.error({ err }, "An admin request failed");
    return reply.status(answer.status).send(answer.toJSON());
  });
  return server;
}

/** The caller is the operator, so the cause is given. */
export function asMatrixError(error: unknown): MatrixError {
  if (error instanceof MatrixError) return error;
  if (error instanceof HomeserverError) return new MatrixError(502, "M_UNKNOWN", error.message);
  if (codeOf(error) === "FST_ERR_CTP_BODY_TOO_LARGE")
    return new MatrixError(413, "M_TOO_LARGE", "The body is too large");
  return new MatrixError((error as FastifyError).statusCode ?? 500, "M_UNKNOWN", scrub(messageOf(error)));
}

export function parseBody<Body>(schema: z.ZodType<Body>, body: unknown): Body {
  const result = schema.safeParse(body);
  if (result.success) return result.data;
  const problems = result.error.issues
    .slice(0, 5)
    .map(({ path, message }) => `${path.join(".") || "body"}: ${message}`);
  throw new MatrixError(400, "M_BAD_JSON", problems.join("; "));
}

export function assertEnforcing({ mode }: { readonly mode: string }): void {
  if (mode === "observe") throw new MatrixError(409, "M_BAD_STATE", "Observe mode changes nothing");
}
