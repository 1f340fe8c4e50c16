import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest, type IncomingMessage } from "node:http";
import { isIPv6 } from "node:net";
import { text as readText } from "node:stream/consumers";
import type { PeerCertificate } from "node:tls";
import { messageOf, OperatorError } from "../util/errors.js";

export type Send = (request: {
  method: "GET" | "POST";
  path: string;
  headers: Record<string, string>;
  body: string | undefined;
}) => Promise<{ status: number; text: string }>;

export const addressOf = (host: string, port: number) => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

/** Node's own client, since loading undici takes longer than most commands do. `signal` ends what is still open. */
export async function sendTo(
  { host, port, certificate }: { host: string; port: number; certificate: string | undefined },
  signal: AbortSignal,
): Promise<Send> {
  const open = certificate === undefined ? httpRequest : (await import("node:https")).request;
  const connection = { host, port, signal, agent: false, ...(certificate !== undefined && pinnedTo(certificate)) };
  return async ({ body, ...request }) => {
    try {
      const outgoing = open({ ...connection, ...request }).on("error", () => {});
      const [response] = (await once(outgoing.end(body), "response")) as [IncomingMessage];
      return { status: response.statusCode ?? 0, text: await readText(response) };
    } catch (error) {
      const address = addressOf(host, port);
      throw new OperatorError(`Lethe at ${address} did not answer (${messageOf(error)}). It is safe to try again.`);
    }
  };
}

/** The listener's certificate is for a public name, not for loopback, so it is recognised rather than validated. */
function pinnedTo(certificate: string) {
  const { fingerprint256 } = new X509Certificate(certificate);
  return {
    ca: certificate,
    allowPartialTrustChain: true,
    checkServerIdentity: (_host: string, peer: PeerCertificate) =>
      peer.fingerprint256 === fingerprint256 ? undefined : new Error("its certificate is not the configured one"),
  };
}
