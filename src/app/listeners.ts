import { once } from "node:events";
import type { Server as HttpServer } from "node:http";
import { Server, type Socket } from "node:net";
import { Server as TlsServer } from "node:tls";
import type { Config, ListenerName } from "../config/schema.js";
import { codeOf, messageOf, OperatorError } from "../util/errors.js";
import type { Logger } from "../util/log.js";
import type { Loop } from "../util/loop.js";
import { reloadTls } from "../util/tls.js";

/** The part of a fastify instance that is needed, whichever kind of server it wraps. */
interface Framework {
  readonly server: Server;
  ready(): PromiseLike<unknown>;
}

export type Listenable = Server | Framework;

const LISTEN_FAILURES: Record<string, string> = {
  EADDRINUSE: "another program, or another Lethe, has that port",
  EACCES: "ports below 1024 need privileges",
  EADDRNOTAVAIL: "that is not an address of this machine",
};

/** A server bound to its entry under `listen`. */
export class Listener {
  readonly #server: Server & Partial<Pick<HttpServer, "closeIdleConnections">>;
  readonly #sockets = new Set<Socket>();
  #tlsReload: Loop | undefined;

  constructor(
    readonly name: ListenerName,
    private readonly target: Listenable,
  ) {
    this.#server = target instanceof Server ? target : target.server;
  }

  async open(config: Config, log: Logger): Promise<void> {
    const address = config.listen[this.name];
    if (!address) return;
    const { host, port, tls } = address;
    const server = this.#server;
    if (!(this.target instanceof Server)) await this.target.ready();
    server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once("close", () => this.#sockets.delete(socket));
    });
    try {
      await once(server.listen({ host, port }), "listening");
    } catch (error) {
      const why = LISTEN_FAILURES[codeOf(error) ?? ""] ?? messageOf(error);
      throw new OperatorError(`Cannot listen on ${host}:${port}: ${why}. Change listen.${this.name}.`);
    }
    server.on("error", (err) => log.error({ listener: this.name, err }, "A listener failed to accept a connection"));
    if (tls && server instanceof TlsServer) this.#tlsReload = reloadTls(server, tls, log);
    this.#tlsReload?.start();
    const bound = server.address();
    log.info({ listener: this.name, host, port: typeof bound === "object" ? bound?.port : port }, "Listening");
  }

  /** Takes no new connections, and gives the requests under way `timeout` milliseconds to finish. */
  async drain(timeout: number): Promise<void> {
    await this.#tlsReload?.stop();
    if (!this.#server.listening) return;
    // Node closes only the connections that are idle now, and would keep the others alive after their answers.
    const sweep = setInterval(() => this.#server.closeIdleConnections?.(), 50);
    const deadline = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, timeout);
    await new Promise((resolve) => this.#server.close(resolve));
    clearInterval(sweep);
    clearTimeout(deadline);
  }
}
