import type { IncomingHttpHeaders } from "node:http";
import { promisify } from "node:util";
import { brotliDecompress, gunzip, inflate } from "node:zlib";
import { type Dispatcher, Pool } from "undici";
import { tooBusy } from "../http/errors.js";
import { MatrixError } from "../matrix/errors.js";
import { codeOf } from "../util/errors.js";
import { Pace } from "../util/pace.js";

export interface UpstreamRequest {
  readonly method: string;
  /** The request target, passed on byte for byte: it is under the caller's signature. */
  readonly path: string;
  /** Names and values in turn, so that repeated headers survive. */
  readonly headers: string[];
  readonly body?: Buffer | undefined;
}

export interface UpstreamAnswer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

export interface UpstreamLimits {
  /** The longest that the homeserver may stay silent. */
  readonly timeoutMs: number;
  readonly maxBodyBytes: number;
}

const DEFAULT_LIMITS: UpstreamLimits = { timeoutMs: 600_000, maxBodyBytes: 512 * 2 ** 20 };

const DECODERS = new Map([
  ["gzip", promisify(gunzip)],
  ["x-gzip", promisify(gunzip)],
  ["deflate", promisify(inflate)],
  ["br", promisify(brotliDecompress)],
]);

export const unreadableAnswer = () => new MatrixError(502, "M_UNKNOWN", "The homeserver's answer could not be read");
const answerTooLarge = () => new MatrixError(502, "M_TOO_LARGE", "The homeserver's answer is too large to check");

/** undici's own errors can quote the request target, which can hold a user ID. */
export function upstreamFailure(error: unknown): MatrixError {
  if (error instanceof MatrixError) return error;
  const timedOut = error instanceof Error && /Timeout/.test(error.name);
  return timedOut
    ? new MatrixError(504, "M_UNKNOWN", "The homeserver took too long to answer")
    : new MatrixError(502, "M_UNKNOWN", "The homeserver could not be reached, or broke off its answer");
}

const JOIN_AT_ONCE = 4 * 2 ** 20;

/** `Buffer.concat` for a body so large that copying it in one go would hold up other requests. */
async function joinSlowly(chunks: Buffer[], size: number): Promise<Buffer> {
  const pace = new Pace();
  const body = Buffer.allocUnsafe(size);
  for (let end = size, chunk = chunks.pop(); chunk; chunk = chunks.pop()) {
    end -= chunk.length;
    chunk.copy(body, end);
    if (pace.due) await pace.rest();
  }
  return body;
}

/** Connections to the protected homeserver. */
export class Upstream {
  private readonly pool: Pool;
  private readonly secure: boolean;

  constructor(
    url: string,
    private readonly limits: UpstreamLimits = DEFAULT_LIMITS,
  ) {
    this.secure = new URL(url).protocol === "https:";
    this.pool = new Pool(new URL(url).origin, { headersTimeout: limits.timeoutMs, bodyTimeout: limits.timeoutMs });
  }

  /** The whole answer, decompressed. `mayHold` is asked as it grows. */
  async fetch(request: UpstreamRequest, mayHold?: (size: number) => boolean): Promise<UpstreamAnswer> {
    const answer = await this.collect(request, mayHold);
    return answer.headers["content-encoding"] === undefined ? answer : this.decode(answer, mayHold);
  }

  /** The answer as it arrives, with back-pressure. */
  stream(request: UpstreamRequest, signal: AbortSignal): Promise<Dispatcher.ResponseData> {
    return this.pool
      .request({ ...this.addressed(request), signal })
      .catch((error: unknown) => Promise.reject(upstreamFailure(error)));
  }

  /** Reads to its end a streamed answer that turns out to need checking. */
  async finish(head: Omit<UpstreamAnswer, "body">, stream: Dispatcher.ResponseData["body"]): Promise<UpstreamAnswer> {
    const bytes = await stream.arrayBuffer().catch((error: unknown) => Promise.reject(upstreamFailure(error)));
    return this.decode({ ...head, body: Buffer.from(bytes) });
  }

  close(): Promise<void> {
    return this.pool.destroy();
  }

  /** Dendrite needs the caller's `Host`, but over TLS undici would check the certificate against it. */
  private addressed(request: UpstreamRequest): UpstreamRequest {
    if (!this.secure) return request;
    return { ...request, headers: request.headers.filter((_, index, all) => all[index - (index % 2)] !== "host") };
  }

  private collect(request: UpstreamRequest, mayHold?: (size: number) => boolean): Promise<UpstreamAnswer> {
    const { maxBodyBytes } = this.limits;
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let size = 0;
      let status = 0;
      let headers: IncomingHttpHeaders = {};
      this.pool.dispatch(this.addressed(request), {
        onRequestStart() {},
        onResponseStart(_, statusCode, responseHeaders) {
          status = statusCode;
          headers = responseHeaders;
        },
        onResponseData(controller, chunk) {
          size += chunk.length;
          if (size > maxBodyBytes) controller.abort(answerTooLarge());
          else if (mayHold?.(size) === false) controller.abort(tooBusy());
          else chunks.push(chunk);
        },
        onResponseEnd() {
          if (size > JOIN_AT_ONCE) joinSlowly(chunks, size).then((body) => resolve({ status, headers, body }), reject);
          else resolve({ status, headers, body: (chunks.length === 1 && chunks[0]) || Buffer.concat(chunks, size) });
        },
        onResponseError(_, error) {
          reject(upstreamFailure(error));
        },
      });
    });
  }

  private async decode(answer: UpstreamAnswer, mayHold?: (size: number) => boolean): Promise<UpstreamAnswer> {
    const { "content-encoding": encoding, ...headers } = answer.headers;
    const name = String(encoding ?? "identity")
      .trim()
      .toLowerCase();
    if (name === "identity" || answer.body.length === 0) return { ...answer, headers };
    const body = await DECODERS.get(name)?.(answer.body, { maxOutputLength: this.limits.maxBodyBytes }).catch(
      (error: unknown) => {
        if (codeOf(error) === "ERR_BUFFER_TOO_LARGE") throw answerTooLarge();
      },
    );
    if (!body) throw unreadableAnswer();
    if (mayHold?.(body.length) === false) throw tooBusy();
    return { status: answer.status, headers, body };
  }
}
