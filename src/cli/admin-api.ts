import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { connect, isIPv6 } from "node:net";
import type { PeerCertificate } from "node:tls";
import { Client } from "undici";
import { ADMIN_PREFIX } from "../admin/server.js";
import { withApp } from "../app/app.js";
import type { Config } from "../config/schema.js";
import { readSecrets } from "../store/secrets.js";
import { messageOf, OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";

export interface AdminApi {
  /** False when no server answered, and this process has opened the store itself. */
  readonly running: boolean;
  /** POSTs `body` to a path under the admin prefix, or GETs it if there is none. An error answer is thrown. */
  call<Answer>(path: string, body?: object): Promise<Answer>;
}

type Send = (request: {
  method: "GET" | "POST";
  path: string;
  headers: Record<string, string>;
  body: string | undefined;
}) => Promise<{ status: number; text: string }>;

const LOOPBACK_FOR: Record<string, string> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

/** Talks to the running server, or else to the same routes in this process, so a command has one code path. */
export async function withAdminApi<T>(config: Config, work: (api: AdminApi) => Promise<T>): Promise<T> {
  const { host: boundTo, port, tls } = config.listen.admin;
  const host = LOOPBACK_FOR[boundTo] ?? boundTo;
  const token = readSecrets(config.data_dir, config.secret_path)?.adminToken;
  const address = `${isIPv6(host) ? `[${host}]` : host}:${port}`;

  if (!(await isListening(host, port))) {
    return withApp(config, (app) => {
      const send: Send = async ({ path, ...request }) => {
        const response = await app.admin.inject({ ...request, url: path });
        return { status: response.statusCode, text: response.body };
      };
      return work(apiOver(send, app.secrets.adminToken, false));
    });
  }

  // Opening a second, empty store here would acknowledge erasures that the running server never hears of.
  if (token === undefined) {
    throw new OperatorError(
      `Something is listening on ${address} (listen.admin), but ${config.data_dir} has no secret that can be read. ` +
        "Run this as the user that runs Lethe, with the same config.",
    );
  }
  const client = new Client(`${tls ? "https" : "http"}://${address}`, {
    headersTimeout: 0,
    connect: tls && pinnedTo(readOperatorFile(tls.certificate_path, "TLS certificate")),
  });
  const send: Send = async (request) => {
    try {
      const response = await client.request(request);
      return { status: response.statusCode, text: await response.body.text() };
    } catch (error) {
      throw new OperatorError(`Lethe at ${address} did not answer (${messageOf(error)}). It is safe to try again.`);
    }
  };
  try {
    return await work(apiOver(send, token, true));
  } finally {
    await client.destroy();
  }
}

function apiOver(send: Send, token: string, running: boolean): AdminApi {
  return {
    running,
    async call(path, body) {
      const { status, text } = await send({
        method: body ? "POST" : "GET",
        path: ADMIN_PREFIX + path,
        headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
        body: body && JSON.stringify(body),
      });
      if (status === 401) throw new OperatorError("The server on listen.admin has another data_dir than this config.");
      if (!text.startsWith("{")) throw new OperatorError("What answers on listen.admin is not Lethe's admin API.");
      const answer = JSON.parse(text);
      if (status !== 200) throw new OperatorError(`${answer.error}.`);
      return answer;
    },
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

export async function isListening(host: string, port: number): Promise<boolean> {
  const socket = connect({ host, port });
  try {
    await once(socket, "connect", { signal: AbortSignal.timeout(5000) });
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
