import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { answerClientError } from "../http/client-errors.js";
import { MatrixError } from "../matrix/errors.js";
import type { Logger } from "../util/log.js";
import type { TlsPair } from "../util/tls.js";
import { type Call, CORS, type Handler, Refusal, sendAnswer, sendError } from "./answers.js";
import type { Relay } from "./relay.js";
import { classify } from "./routes.js";

/** Lethe's own endpoints, by path under `CLIENT_PREFIX` and then by method. */
export type OwnRoutes = Readonly<Record<string, Readonly<Record<string, Handler>>>>;

export interface ClientListenerDeps {
  readonly relay: Relay;
  readonly deactivate: Handler;
  /** Undefined while consent is off. */
  readonly gate: ((call: Call, member: string | undefined) => Promise<void>) | undefined;
  readonly own: OwnRoutes;
  readonly log: Logger;
  readonly tls?: TlsPair | undefined;
}

/** Uploads pass through here, over whatever line the user has. */
const OPTIONS = { maxHeaderSize: 32 * 1024, requestTimeout: 60 * 60_000, keepAliveTimeout: 130_000 };

const unrecognised = (status: number) => new MatrixError(status, "M_UNRECOGNIZED", "Unrecognized request");

/** The listener to which an operator routes some, or all, of the client-server API. */
export function createClientListener({ relay, deactivate, gate, own, log, tls }: ClientListenerDeps): Server {
  async function answer(call: Call): Promise<void> {
    const { method = "GET", url = "/" } = call.request;
    const route = classify(method, url);
    if (route.kind === "refuse") throw unrecognised(404);
    if (route.kind === "deactivate") return deactivate(call);
    if (route.kind === "send" && gate) return gate(call, route.member);
    if (route.kind !== "own") return relay.pass(call);

    const methods = own[route.path];
    if (!methods) throw unrecognised(404);
    if (method === "OPTIONS") return void call.response.writeHead(204, CORS).end();
    const handler = methods[method === "HEAD" ? "GET" : method];
    if (!handler) throw unrecognised(405);
    return handler(call);
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      await answer({ request, response });
    } catch (err) {
      if (response.headersSent || response.destroyed) response.destroy();
      else if (err instanceof Refusal) sendAnswer(response, err.answer);
      else if (err instanceof MatrixError) sendError(response, err);
      else {
        log.error({ err }, "A client's request failed");
        sendError(response, new MatrixError(503, "M_UNKNOWN", "That could not be done just now. Try again shortly"));
      }
    }
    // A body that nobody read would hold up the next request on this connection.
    request.unpipe().resume();
  }

  const server = tls ? createTlsServer({ ...OPTIONS, ...tls }, serve) : createServer(OPTIONS, serve);
  return server.on("clientError", answerClientError);
}
