import { once, setMaxListeners } from "node:events";
import { connect } from "node:net";
import { ADMIN_PREFIX } from "../admin/prefix.js";
import type { Config } from "../config/schema.js";
import { readSecrets } from "../store/secrets.js";
import { OperatorError } from "../util/errors.js";
import { readOperatorFile } from "../util/operator-file.js";
import type { TaskProgress } from "../util/tasks.js";
import { addressIn, adminAddressOf } from "./admin-address.js";
import { addressOf, type Send, sendTo } from "./admin-connection.js";
import { type ConfigOption, configOf } from "./options.js";
import { progress } from "./progress.js";

export interface AdminApi {
  /** False when no server answered, and this process has opened the store itself. */
  readonly running: boolean;
  /**
   * POSTs `body` to a path under the admin prefix, or GETs it if there is none. An error answer is thrown. A terminal
   * shows the server's tasks while the answer is awaited.
   */
  call<Answer>(path: string, body?: object): Promise<Answer>;
}

const LOOPBACK_FOR: Record<string, string> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

/** Talks to the running server, or else to the same routes in this process, so a command has one code path. */
export async function withAdminApi<T>(from: ConfigOption | Config, work: (api: AdminApi) => Promise<T>): Promise<T> {
  let loaded: Promise<Config> | undefined;
  const config = () => (loaded ??= "config" in from ? configOf(from) : Promise.resolve(from));
  const address = "config" in from ? await adminAddressOf(from.config, config) : addressIn(from);
  const { host: boundTo, port, tls } = address.listener;
  const host = LOOPBACK_FOR[boundTo] ?? boundTo;
  const token = readSecrets(address.data_dir, address.secret_path)?.adminToken;

  if (!(await isListening(host, port))) {
    const { withApp } = await import("../app/app.js");
    return withApp(await config(), (app) => {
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
      `Something is listening on ${addressOf(host, port)} (listen.admin), but ${address.data_dir} has no secret that can be read. ` +
        "Run this as the user that runs Lethe, with the same config.",
    );
  }
  const certificate = tls && readOperatorFile(tls.certificate_path, "TLS certificate");
  const finished = new AbortController();
  setMaxListeners(0, finished.signal);
  try {
    return await work(apiOver(await sendTo({ host, port, certificate }, finished.signal), token, true));
  } finally {
    finished.abort();
  }
}

function apiOver(send: Send, token: string, running: boolean): AdminApi {
  async function ask<Answer>(path: string, body?: object): Promise<Answer> {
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
  }
  const tasks = async () => (await ask<{ tasks: TaskProgress[] }>("/progress")).tasks;
  return { running, call: (path, body) => progress.follow(tasks, () => ask(path, body)) };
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
