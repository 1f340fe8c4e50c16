import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { UpstreamAnswer } from "../homeserver/upstream.js";
import { hasBody, send } from "../http/wire.js";
import { MatrixError } from "../matrix/errors.js";

/** Spec: Client-Server API, "Web Browser Clients". Without these a web client cannot even read an error. */
export const CORS = {
  "access-control-allow-origin": "*",
  "access-control-allow-methods": "GET, HEAD, POST, PUT, DELETE, OPTIONS",
  "access-control-allow-headers": "X-Requested-With, Content-Type, Authorization",
  "access-control-expose-headers": "Retry-After, Content-Disposition",
};

/** Twice the largest event. */
const LARGEST_BODY = 128 * 1024;

/** One request to the client listener. */
export interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
}

export type Handler = (call: Call) => Promise<void>;

/** The homeserver turned a caller away. Its answer goes back as it is, since clients act on `soft_logout` and the like. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(readonly answer: UpstreamAnswer) {
    super(`The homeserver answered ${answer.status}`);
  }
}

export function sendAnswer(response: ServerResponse, { status, headers, body }: UpstreamAnswer): void {
  send(response, { status, headers, body: [body] });
}

export function sendJson(response: ServerResponse, status: number, json: object, extra?: OutgoingHttpHeaders): void {
  const headers = { ...CORS, "content-type": "application/json", "cache-control": "no-store", ...extra };
  send(response, { status, headers, body: [Buffer.from(JSON.stringify(json))] });
}

export function sendError(response: ServerResponse, error: MatrixError): void {
  const wait = Number(error.extra.retry_after_ms);
  sendJson(response, error.status, error, wait > 0 ? { "retry-after": String(Math.ceil(wait / 1000)) } : {});
}

export async function readSmallBody(request: IncomingMessage): Promise<Buffer> {
  if (!hasBody(request)) return Buffer.alloc(0);
  const chunks: Buffer[] = [];
  let size = 0;
  // The rest is read and dropped, so that the caller gets to see the error.
  for await (const chunk of request as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= LARGEST_BODY) chunks.push(chunk);
  }
  if (size > LARGEST_BODY) throw new MatrixError(413, "M_TOO_LARGE", "The request is too large");
  return Buffer.concat(chunks);
}
