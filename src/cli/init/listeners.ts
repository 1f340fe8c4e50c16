import { once } from "node:events";
import { createServer, isIPv6 } from "node:net";
import { OperatorError } from "../../util/errors.js";
import type { SynapseConfig, SynapseListener } from "./synapse-config.js";

export interface HomeserverUrls {
  readonly url: string;
  /** Undefined if `url` serves clients too, or no listener does. */
  readonly clientUrl: string | undefined;
}

export interface LethePorts {
  readonly federation: number;
  readonly admin: number;
  readonly metrics: number;
}

/** The federation one is what the rules in config/ name. */
export const USUAL_PORTS: LethePorts = { federation: 8451, admin: 8449, metrics: 9448 };
const USUAL_CLIENT_PORT = 8450;
const PORTS_TRIED = 100;
const LOOPBACK = /^(?:127\.|::1$|localhost$)/;

/** Where Lethe reaches Synapse. What the operator has `given` comes first. */
export function homeserverUrls(synapse: SynapseConfig, given: Partial<HomeserverUrls>): HomeserverUrls {
  if (given.url) return { url: given.url, clientUrl: given.clientUrl };
  // A listener's certificate is for the public name, so Lethe could not verify it on a private address.
  const plain = tcpListeners(synapse).filter(({ tls }) => !tls);
  const federating = plain.filter(serves("federation"));
  const federation = federating.find(serves("client")) ?? federating[0];
  if (!federation) {
    throw new OperatorError(
      'Synapse has no listener with a port, "tls: false" and the "federation" resource. ' +
        "Add one on 127.0.0.1, or say where Lethe can reach Synapse with --homeserver-url.",
    );
  }
  const client = serves("client")(federation) ? undefined : plain.find(serves("client"));
  return { url: urlOf(federation), clientUrl: given.clientUrl ?? (client && urlOf(client)) };
}

/** The ports on which other machines may reach Synapse's federation API, and so go round Lethe. */
export function openFederationPorts(synapse: SynapseConfig): number[] {
  return tcpListeners(synapse)
    .filter(serves("federation"))
    .filter((listener) => !addressesOf(listener).every((address) => LOOPBACK.test(address)))
    .flatMap(({ port }) => port ?? []);
}

/** The usual ports, or for each that is taken the next free one. */
export async function choosePorts({ settings }: SynapseConfig): Promise<LethePorts> {
  const reserved = new Set([USUAL_CLIENT_PORT, ...(settings.listeners ?? []).map(({ port }) => port)]);
  async function firstFree(usual: number): Promise<number> {
    for (let port = usual; port < usual + PORTS_TRIED; port++) {
      if (reserved.has(port) || !(await canListen(port))) continue;
      reserved.add(port);
      return port;
    }
    throw new OperatorError(`No port from ${usual} to ${usual + PORTS_TRIED} is free on 127.0.0.1.`);
  }
  return {
    federation: await firstFree(USUAL_PORTS.federation),
    admin: await firstFree(USUAL_PORTS.admin),
    metrics: await firstFree(USUAL_PORTS.metrics),
  };
}

async function canListen(port: number): Promise<boolean> {
  const server = createServer();
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
  } catch {
    return false;
  }
  await once(server.close(), "close");
  return true;
}

function tcpListeners({ settings }: SynapseConfig): SynapseListener[] {
  return (settings.listeners ?? []).filter(({ type, port }) => type === "http" && port);
}

function serves(resource: string): (listener: SynapseListener) => boolean {
  return ({ resources }) => (resources ?? []).some(({ names }) => names.includes(resource));
}

function addressesOf({ bind_address: one, bind_addresses: several }: SynapseListener): string[] {
  const addresses = [...(several ?? []), ...(one ? [one] : [])];
  return addresses.length > 0 ? addresses : ["::", "0.0.0.0"];
}

function urlOf(listener: SynapseListener): string {
  const addresses = addressesOf(listener).map(
    (address) => ({ "0.0.0.0": "127.0.0.1", "::": "::1" })[address] ?? address,
  );
  const local = addresses.filter((address) => LOOPBACK.test(address));
  const [host = ""] = [...local.filter((address) => !isIPv6(address)), ...local, ...addresses];
  return `http://${isIPv6(host) ? `[${host}]` : host}:${listener.port}`;
}
