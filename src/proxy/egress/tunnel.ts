import type { Socket } from "node:net";
import { type SecureContext, TLSSocket } from "node:tls";
import type { Client } from "undici";
import { hostOf, isServerName } from "../../matrix/ids.js";
import type { Dialer, Target } from "../../remote/dialer.js";
import { unbracketed } from "../../remote/discovery.js";
import type { Authority } from "./authority.js";

/** Longer than Synapse keeps an idle connection, so that it is the one to close. */
export const IDLE_MS = 130_000;
const HOST_NAME = /^[\w.-]{1,255}$/;

export type HostAndPort = Pick<Target, "host" | "port">;

/** Synapse writes an IPv6 literal here with no brackets. */
export function readConnectTarget(target: string): HostAndPort | undefined {
  const host = unbracketed(hostOf(target));
  const port = /^\d{1,5}$/.test(target.slice(hostOf(target).length + 1)) ? Number(target.split(":").at(-1)) : 0;
  const valid = HOST_NAME.test(host) || isServerName(`[${host}]`);
  return valid && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}

export interface TunnelOptions {
  readonly authority: Authority;
  readonly dialer: Dialer;
  readonly timeoutMs: number;
}

/** One CONNECT: the homeserver's TLS ends here, and Lethe makes its own to the same place. */
export class Tunnel {
  /** The homeserver's side, decrypted. */
  readonly socket: TLSSocket;
  requests = 0;
  #tlsName: string;
  #client: Client | undefined;

  constructor(
    from: Socket,
    private readonly onward: Socket,
    private readonly to: HostAndPort,
    secureContext: SecureContext,
    private readonly options: TunnelOptions,
  ) {
    this.#tlsName = to.host;
    this.socket = new TLSSocket(from, {
      isServer: true,
      secureContext,
      ALPNProtocols: ["http/1.1"],
      // After an SRV record the host is only a place. The name that the homeserver wants proved is the one in SNI.
      SNICallback: (name, done) => {
        if (!HOST_NAME.test(name)) return done(new Error("Not a host name"));
        this.#tlsName = name;
        options.authority.contextFor(name).then((context) => done(null, context), done);
      },
    });
    this.socket.on("error", () => this.socket.destroy());
    this.socket.once("close", () => {
      onward.destroy();
      this.#client?.destroy(null, () => {});
    });
  }

  get client(): Client {
    const { dialer, timeoutMs } = this.options;
    const timeouts = { headersTimeout: timeoutMs, bodyTimeout: timeoutMs, keepAliveTimeout: 30_000 };
    this.#client ??= dialer.client({ ...this.to, tlsName: this.#tlsName }, timeouts, this.onward);
    return this.#client;
  }
}
