import type { IncomingMessage } from "node:http";
import { PassThrough } from "node:stream";
import { Pool } from "undici";
import { upstreamFailure } from "../homeserver/upstream.js";
import { answerHeaders, hasBody, readHeaders, streamBody } from "../http/wire.js";
import type { Call } from "./answers.js";
import { onlyHeaders } from "./callers.js";

/** Passes requests to the homeserver and its answers back, both as streams. */
export class Relay {
  readonly #pool: Pool;
  readonly #plain: boolean;

  constructor(url: string) {
    // How long a poll lasts is for the client and the homeserver to agree.
    this.#pool = new Pool(url, { headersTimeout: 0, bodyTimeout: 0 });
    this.#plain = url.startsWith("http:");
  }

  /** `body` is for a request that has been read already. */
  async pass({ request, response }: Call, body?: Buffer): Promise<void> {
    if (response.destroyed) return;
    const gone = new AbortController();
    response.once("close", () => response.writableFinished || gone.abort());
    const answer = await this.#pool
      .request({
        method: request.method ?? "GET",
        path: request.url ?? "/",
        headers: this.#headersOf(request),
        // undici destroys a body that it is done with, and with the request would go the socket to answer on.
        body: body ?? (hasBody(request) ? request.pipe(new PassThrough()) : null),
        signal: gone.signal,
      })
      .catch((error: unknown) => Promise.reject(upstreamFailure(error)));
    response.writeHead(answer.statusCode, answerHeaders(answer.headers));
    await streamBody(answer.body, response).catch((error: unknown) => Promise.reject(upstreamFailure(error)));
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }

  #headersOf(request: IncomingMessage): string[] {
    // Single sign-on redirects depend on the Host. Over TLS it would also be the name that the certificate must have.
    const headers = onlyHeaders(readHeaders(request, true).forwarded, (name) => this.#plain || name !== "host");
    const length = request.headers["content-length"];
    if (length) headers.push("content-length", length);
    return headers;
  }
}
