import type { IncomingMessage, ServerResponse } from "node:http";
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from "fastify";
import { parseAuthorization } from "../matrix/x-matrix.js";
import type { TlsPair } from "../util/tls.js";
import type { Answer } from "./answer.js";
import { classify, type Route } from "./classify.js";
import { answerClientError } from "./client-errors.js";
import type { ProxyDeps } from "./deps.js";
import { Exchange } from "./exchange.js";
import { streamMedia } from "./media.js";
import { answerTo, failure, unrecognised } from "./pipeline.js";
import { Shares } from "./shares.js";
import { BodyReader, hasBody, readHeaders, send } from "./wire.js";

const MAX_HEADER_BYTES = 32 * 1024;
const KEEP_ALIVE_MS = 130_000;

/** The listener that other servers talk to. Call `listen` on it. */
export function createFederationListener(deps: ProxyDeps & { readonly tls?: TlsPair | undefined }): FastifyInstance {
  const { limits, upstream } = deps;
  const shares = new Shares(limits);
  const bodies = new BodyReader(limits);

  async function answer(route: Route, request: IncomingMessage, response: ServerResponse): Promise<Answer | undefined> {
    const { method = "GET", url: target = "/" } = request;
    const { treatment } = route.endpoint;
    if (treatment === "refuse") throw unrecognised();
    const { forwarded, authorization } = readHeaders(request, treatment === "stream");
    const credentials = authorization.length > 0 ? parseAuthorization(authorization) : undefined;
    const body = hasBody(request) ? await bodies.read(request, response) : undefined;
    const onward = { method, path: target, headers: forwarded, body };
    const transport = { forward: () => upstream.fetch(onward), metered: shares.run };
    const exchange = new Exchange(deps, route, { method, target, body, credentials }, transport);
    return treatment === "stream" ? streamMedia(exchange, onward, response) : answerTo(exchange);
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const startedAt = performance.now();
    const route = classify(request.method ?? "GET", request.url ?? "/");
    try {
      const result = await answer(route, request, response);
      if (result) send(response, result);
    } catch (error) {
      const result = failure({ deps, route }, error);
      if (response.headersSent) response.destroy();
      else send(response, result);
    }
    deps.recorder.request(route.endpoint.name, response.statusCode, (performance.now() - startedAt) / 1000);
  }

  // Fastify's router and body parsers are kept out of it: both would read a request differently from the homeserver.
  const take = (request: FastifyRequest, reply: FastifyReply) => void serve(request.raw, reply.hijack().raw);
  const server = {
    maxHeaderSize: MAX_HEADER_BYTES,
    headersTimeout: Math.min(60_000, limits.request_timeout),
    requestTimeout: limits.request_timeout,
    connectionsCheckingInterval: Math.ceil(Math.min(30_000, limits.request_timeout / 4)),
  };
  const options = {
    keepAliveTimeout: KEEP_ALIVE_MS,
    requestTimeout: limits.request_timeout,
    // A caller that stops reading is dropped, but not one that waits for a slow homeserver.
    connectionTimeout: limits.homeserver_timeout + limits.request_timeout,
    return503OnClosing: false,
    clientErrorHandler: answerClientError,
    frameworkErrors: (_: Error, request: FastifyRequest, reply: FastifyReply) => take(request, reply),
  };
  const listener = deps.tls
    ? (Fastify({ ...options, https: { ...server, ...deps.tls } }) as unknown as FastifyInstance)
    : Fastify({ ...options, http: server });
  listener.addHook("onRequest", (request, reply, done) => {
    take(request, reply);
    done();
  });
  return listener;
}
