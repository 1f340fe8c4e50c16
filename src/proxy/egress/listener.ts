import { createServer, type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Socket } from "node:net";
import type { Config } from "../../config/schema.js";
import { answerClientError } from "../../http/client-errors.js";
import { send } from "../../http/wire.js";
import { MatrixError } from "../../matrix/errors.js";
import { AddressRefused, type Dialer, problemOf } from "../../remote/dialer.js";
import type { Logger } from "../../util/log.js";
import { Networks } from "../../util/networks.js";
import type { TlsPair } from "../../util/tls.js";
import { errorAnswer } from "../answer.js";
import type { Authority } from "./authority.js";
import type { Outcome, Relay } from "./relay.js";
import { IDLE_MS, readConnectTarget, Tunnel } from "./tunnel.js";

const MAX_HEADER_BYTES = 64 * 1024;

export interface EgressOptions {
  readonly config: Pick<Config, "outbound" | "limits">;
  readonly authority: Authority;
  readonly dialer: Dialer;
  readonly relay: Relay;
  readonly log: Logger;
  readonly tls?: TlsPair | undefined;
  count(outcome: Outcome): void;
}

function refuseTunnel(socket: Socket, error: MatrixError): void {
  const body = JSON.stringify(error);
  const head = `HTTP/1.1 ${error.status} ${STATUS_CODES[error.status]}\r\nContent-Type: application/json\r\n`;
  socket.end(`${head}Content-Length: ${Buffer.byteLength(body)}\r\nConnection: close\r\n\r\n${body}`, () =>
    socket.destroy(),
  );
}

/** The forward proxy that the homeserver sends its HTTPS requests through. Call `listen` on it. */
export function createEgressListener({ config, authority, dialer, relay, log, tls, count }: EgressOptions): Server {
  const clients = new Networks(config.outbound.egress_clients);
  const tunnels = new Map<Socket, Tunnel>();

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const tunnel = tunnels.get(request.socket);
    if (!tunnel) throw new Error("A request came through no tunnel");
    tunnel.requests++;
    response.once("close", () => tunnel.requests--);
    count(await relay.pass(request, response, tunnel.client));
  }

  const inner = createServer({ maxHeaderSize: MAX_HEADER_BYTES, keepAliveTimeout: IDLE_MS }, (request, response) => {
    serve(request, response).catch((err: unknown) => {
      log.error({ err }, "A request of the homeserver's failed");
      response.destroy();
    });
  });
  inner.timeout = config.limits.homeserver_timeout;

  /** Connects before it answers, so that the homeserver can go on to a server's next address. */
  async function connect({ url = "" }: IncomingMessage, socket: Socket, head: Buffer): Promise<void> {
    if (!clients.has(socket.remoteAddress ?? "")) {
      log.warn({ address: socket.remoteAddress }, "A client that is not in outbound.egress_clients was refused");
      throw new MatrixError(403, "M_FORBIDDEN", "This proxy serves only its homeserver");
    }
    const to = readConnectTarget(url);
    if (!to) throw new MatrixError(400, "M_INVALID_PARAM", "CONNECT needs a host and a port");
    const onward = await dialer.open(to).catch((error: unknown) => {
      const refused = error instanceof AddressRefused;
      throw new MatrixError(refused ? 403 : 502, refused ? "M_FORBIDDEN" : "M_UNKNOWN", problemOf(error));
    });
    try {
      const context = await authority.contextFor(to.host);
      if (!socket.writable) return void onward.destroy();
      socket.write("HTTP/1.1 200 Connection Established\r\n\r\n");
      socket.unshift(head);
      const tunnel = new Tunnel(socket, onward, to, context, { authority, dialer, timeoutMs: inner.timeout });
      tunnels.set(tunnel.socket, tunnel);
      tunnel.socket.once("close", () => tunnels.delete(tunnel.socket));
      inner.emit("connection", tunnel.socket);
    } catch (error) {
      onward.destroy();
      throw error;
    }
  }

  const onlyTunnels = (_: IncomingMessage, response: ServerResponse) => {
    const error = new MatrixError(405, "M_UNRECOGNIZED", "This proxy takes only CONNECT. Use it as https_proxy alone");
    send(response, { ...errorAnswer(error), headers: { "content-type": "application/json", allow: "CONNECT" } });
  };
  const server: Server = tls ? createTlsServer(tls, onlyTunnels) : createServer(onlyTunnels);
  server.on("clientError", answerClientError);
  server.on("connect", (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on("error", () => socket.destroy());
    connect(request, socket, head).catch((err: unknown) => {
      const error = err instanceof MatrixError ? err : new MatrixError(500, "M_UNKNOWN", "Internal error");
      if (error !== err) log.error({ err }, "A tunnel could not be opened");
      count(error.status === 502 ? "unreachable" : "refused");
      refuseTunnel(socket, error);
    });
  });
  // Node stops watching a connection once it is a tunnel, so idle ones would hold up a shutdown.
  const closeIdle = server.closeIdleConnections.bind(server);
  server.closeIdleConnections = () => {
    closeIdle();
    for (const tunnel of tunnels.values()) if (tunnel.requests === 0) tunnel.socket.destroy();
  };
  return server;
}
