import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { unauthorized } from "../homeserver/server-keys.js";
import { Buffers, type Claim } from "../http/buffers.js";
import { answerClientError } from "../http/client-errors.js";
import { tooBusy, unrecognised } from "../http/errors.js";
import { claimForParsing, hasBody, MIB, readBody, readHeaders, send, waitForConnection } from "../http/wire.js";
import { parseAuthorization } from "../matrix/x-matrix.js";
import type { TlsPair } from "../util/tls.js";
import type { Answer } from "./answer.js";
import { classify, type Route } from "./classify.js";
import type { ProxyDeps } from "./deps.js";
import { Exchange, type Transport } from "./exchange.js";
import { streamMedia } from "./media.js";
import { answerTo, failure } from "./pipeline.js";
import { Shares } from "./shares.js";

const MAX_HEADER_BYTES = 32 * 1024;
const SMALL_REQUEST = 64 * 1024;
const KEEP_ALIVE_MS = 130_000;

let turn: Promise<void> | undefined;

/** Answers that are ready in one turn of the event loop go out together, and so wake their reader only once. */
function endOfTurn(): Promise<void> {
  turn ??= new Promise((resolve) =>
    setImmediate(() => {
      turn = undefined;
      resolve();
    }),
  );
  return turn;
}

async function verifySignature({ deps, request, content }: Exchange): Promise<string> {
  return deps.keys.verify(request.credentials, { method: request.method, uri: request.target, content });
}

/** A signature covers the parsed body, so without that the caller is taken for a stranger. */
const nobody = () => Promise.reject(unauthorized());

/**
 * The listener that other servers talk to. It is a bare server: a framework's router and body parser would both read a
 * request differently from the homeserver, and with those turned off it would only add to the cost of each request.
 */
export function createFederationListener(deps: ProxyDeps, tls?: TlsPair): Server {
  const { limits, upstream } = deps;
  const shares = new Shares(limits);
  const requests = new Buffers(limits.buffered_requests_mib * MIB, SMALL_REQUEST);
  /** A request runs on when its caller has gone, as the homeserver may have acted on it, so connections are no bound. */
  let underWay = 0;

  async function answer(
    route: Route,
    request: IncomingMessage,
    response: ServerResponse,
    claims: Claim[],
  ): Promise<Answer | undefined> {
    const { method = "GET", url: target = "/" } = request;
    const { treatment, handler } = route.endpoint;
    if (treatment === "refuse") throw unrecognised();
    const { forwarded, authorization } = readHeaders(request, treatment === "stream");
    const credentials = authorization.length > 0 ? parseAuthorization(authorization) : undefined;
    // Anyone can send a large body under any name, but the homeserver gives a large answer only to a name that it checked.
    // On a public endpoint it checks none.
    const forRequest = requests.claim(request.socket.remoteAddress ?? "");
    claims.push(forRequest);
    const claim = () => {
      const forAnswer = deps.answerBuffers.claim(treatment === "public" ? "" : (credentials?.origin ?? ""));
      claims.push(forAnswer);
      return forAnswer;
    };
    const body = hasBody(request) ? await readBody(request, limits.request_mib, forRequest) : undefined;
    const unparsed = handler?.leavesBodyUnparsed === true;
    if (body && !unparsed) claimForParsing(body, forRequest);
    const onward = { method, path: target, headers: forwarded, body };
    const ask = () => upstream.fetch(onward, claim().grow);
    const forward = () => (treatment === "stream" ? streamMedia(upstream, onward, response) : ask());
    const identify = unparsed ? nobody : verifySignature;
    const transport: Transport = { identify, takeTurn: shares.take, claim, askAgain: ask };
    const inbound = {
      method,
      target,
      params: route.params,
      body,
      credentials,
      userAgent: request.headers["user-agent"],
    };
    return answerTo(new Exchange(deps, inbound, transport), route.endpoint, forward);
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const startedAt = performance.now();
    const route = classify(request.method ?? "GET", request.url ?? "/");
    const claims: Claim[] = [];
    try {
      if (!response.socket) await waitForConnection(response);
      if (underWay >= limits.connections) throw tooBusy();
      let result: Answer | undefined;
      underWay++;
      try {
        result = await answer(route, request, response, claims);
      } finally {
        underWay--;
      }
      await endOfTurn();
      if (result) send(response, result);
    } catch (error) {
      const result = failure(deps, route.endpoint, error);
      if (response.headersSent) response.destroy();
      else send(response, result);
    }
    const release = () => {
      for (const claim of claims) claim.release();
    };
    if (response.destroyed) release();
    else response.once("close", release);
    deps.recorder.request(route.endpoint.name, response.statusCode, (performance.now() - startedAt) / 1000);
  }

  const options = {
    maxHeaderSize: MAX_HEADER_BYTES,
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: Math.min(60_000, limits.request_timeout),
    requestTimeout: limits.request_timeout,
    connectionsCheckingInterval: Math.ceil(Math.min(30_000, limits.request_timeout / 4)),
  };
  const listener = tls ? createTlsServer({ ...options, ...tls }, serve) : createServer(options, serve);
  // A caller that stops reading is dropped, but not one that waits for a slow homeserver.
  listener.setTimeout(limits.homeserver_timeout + limits.request_timeout);
  listener.maxConnections = limits.connections;
  return listener.on("clientError", answerClientError);
}
