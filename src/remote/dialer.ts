import { X509Certificate } from "node:crypto";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import * as tls from "node:tls";
import { Client } from "undici";
import type { Config } from "../config/schema.js";
import { codeOf, OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";
import { AddressGuard } from "./address-guard.js";

const CONNECT_MS = 15_000;
const NEXT_ADDRESS_MS = 1000;

/** Where to connect, and the name that the certificate there must have. An IPv6 literal has no brackets here. */
export interface Target {
  readonly host: string;
  readonly port: number;
  readonly tlsName: string;
}

export type Resolve = (host: string) => Promise<string[]>;

export class AddressRefused extends Error {
  override readonly name = "AddressRefused";

  constructor() {
    super("Its address is private, and not in outbound.allow_networks");
  }
}

/** Why a request to another server failed, in words that quote nothing of the request or of what came back. */
export function problemOf(error: unknown): string {
  if (error instanceof AddressRefused) return error.message;
  return `No answer (${codeOf(error) ?? (error instanceof Error ? error.name : "unknown")})`;
}

const resolveBySystem: Resolve = async (host) => (await lookup(host, { all: true })).map(({ address }) => address);

function readAuthority(path: string): string {
  const pem = readOperatorFile(path, "CA certificate").replace(/\s*\n\s*/g, "\n");
  try {
    new X509Certificate(pem.trim());
    return pem.trim();
  } catch {
    throw new OperatorError(`${path}, in outbound.extra_ca_paths, is not a PEM certificate.`);
  }
}

async function opened<T extends Socket>(socket: T, event: string): Promise<T> {
  // An error on a socket that waits to be used must not end the process.
  socket.on("error", () => {});
  try {
    await once(socket, event, { signal: AbortSignal.timeout(CONNECT_MS) });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Every connection to another server is made here. A name is resolved once, and only checked addresses are used. */
export class Dialer {
  readonly #guard: AddressGuard;
  readonly #verify: boolean;
  readonly #resolve: Resolve;
  readonly #context: tls.SecureContext;

  constructor(outbound: Config["outbound"], resolve = resolveBySystem) {
    this.#guard = new AddressGuard(outbound.allow_networks);
    this.#verify = outbound.verify_certificates;
    this.#resolve = resolve;
    const extra = outbound.extra_ca_paths.map(readAuthority);
    this.#context = tls.createSecureContext(extra.length > 0 ? { ca: [...tls.rootCertificates, ...extra] } : {});
  }

  async open({ host, port }: Pick<Target, "host" | "port">): Promise<Socket> {
    const found = isIP(host) ? [host] : await this.#resolve(host);
    const addresses = found
      .filter((address) => this.#guard.allows(address))
      .map((address) => ({ address, family: isIP(address) }));
    if (addresses.length === 0) throw new AddressRefused();
    const checked: LookupFunction = (_host, _options, done) => queueMicrotask(() => done(null, addresses));
    const choice = { lookup: checked, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: NEXT_ADDRESS_MS };
    return opened(connect({ host, port, noDelay: true, ...choice }), "connect");
  }

  /** An HTTPS connection that is made when it is needed, and again if it breaks. `first` is used if it is still open. */
  client(target: Target, options: Client.Options = {}, first?: Socket): Client {
    let spare = first;
    const dial = async () => {
      const socket = spare?.readyState === "open" ? spare : undefined;
      spare = undefined;
      return this.#secure(socket ?? (await this.open(target)), target.tlsName);
    };
    return new Client("https://remote.invalid", {
      ...options,
      connect: (_, done) =>
        void dial().then(
          (socket) => done(null, socket),
          (error) => done(error, null),
        ),
    });
  }

  #secure(socket: Socket, name: string): Promise<tls.TLSSocket> {
    const secure = tls.connect({
      socket,
      host: name,
      ...(isIP(name) === 0 && { servername: name }),
      secureContext: this.#context,
      rejectUnauthorized: this.#verify,
      ALPNProtocols: ["http/1.1"],
    });
    return opened(secure, "secureConnect");
  }
}
