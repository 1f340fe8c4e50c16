import type { IncomingHttpHeaders } from "node:http";
import type { Dispatcher } from "undici";
import type { Dialer, Target } from "./dialer.js";

const MAX_ANSWER_BYTES = 64 * 1024;

export interface Destination extends Target {
  /** For the `Host` header. */
  readonly authority: string;
}

export interface SmallRequest {
  readonly method: "GET" | "POST" | "PUT";
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly signal: AbortSignal;
}

export interface SmallAnswer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Undefined if the body is not JSON, or is too long. */
  readonly json: unknown;
}

export async function readSmallAnswer({ statusCode, headers, body }: Dispatcher.ResponseData): Promise<SmallAnswer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) return { status: statusCode, headers, json: undefined };
    chunks.push(chunk);
  }
  try {
    return { status: statusCode, headers, json: JSON.parse(Buffer.concat(chunks).toString()) };
  } catch {
    return { status: statusCode, headers, json: undefined };
  }
}

/** One request on a connection of its own. Redirects are not followed. */
export async function requestOnce(dialer: Dialer, to: Destination, request: SmallRequest): Promise<SmallAnswer> {
  const { signal } = request;
  signal.throwIfAborted();
  const client = dialer.client(to);
  // undici heeds a signal only once it has connected.
  const end = () => client.destroy(signal.reason as Error, () => {});
  signal.addEventListener("abort", end);
  try {
    const headers = { ...request.headers, host: to.authority, "user-agent": "Lethe" };
    return await readSmallAnswer(await client.request({ ...request, headers }));
  } finally {
    signal.removeEventListener("abort", end);
    await client.destroy();
  }
}
