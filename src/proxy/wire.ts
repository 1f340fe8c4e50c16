import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { Limits } from "../config/sections/limits.js";
import { MatrixError } from "../matrix/errors.js";
import type { Answer } from "./answer.js";
import { tooBusy } from "./shares.js";

const MIB = 2 ** 20;
/** Bodies this small are taken even when large ones have used up the buffer, so that ordinary traffic goes on. */
const SMALL_BODY = 64 * 1024;

const HOP_BY_HOP = ["connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade"];
const NOT_ANSWERED = new Set(HOP_BY_HOP);
const NOT_FORWARDED = new Set([...HOP_BY_HOP, "expect", "content-length", "proxy-authorization"]);
/** With these the homeserver could answer in a form, or with a part, that Lethe cannot check. */
const ONLY_FOR_STREAMS = new Set(["accept-encoding", "range", "if-range"]);

export interface RequestHeaders {
  /** Names and values in turn. */
  readonly forwarded: string[];
  readonly authorization: string[];
}

/** Read from the raw list, since Node keeps only the first `Authorization`. */
export function readHeaders({ rawHeaders, socket }: IncomingMessage, streamed: boolean): RequestHeaders {
  const forwarded: string[] = [];
  const authorization: string[] = [];
  let hops = "";
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index]?.toLowerCase() ?? "";
    const value = rawHeaders[index + 1] ?? "";
    if (name === "authorization") authorization.push(value);
    if (name === "x-forwarded-for") hops += `${value}, `;
    else if (!NOT_FORWARDED.has(name) && (streamed || !ONLY_FOR_STREAMS.has(name))) forwarded.push(name, value);
  }
  forwarded.push("x-forwarded-for", hops + (socket.remoteAddress ?? "unknown"));
  return { forwarded, authorization };
}

export function answerHeaders(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  const kept: OutgoingHttpHeaders = {};
  for (const name in headers) if (!NOT_ANSWERED.has(name)) kept[name] = headers[name];
  return kept;
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;
}

/** Holds request bodies, within one limit for each and one for all together. */
export class BodyReader {
  private held = 0;

  constructor(private readonly limits: Limits) {}

  read(request: IncomingMessage, response: ServerResponse): Promise<Buffer> {
    const most = this.limits.request_mib * MIB;
    const tooLarge = () =>
      new MatrixError(413, "M_TOO_LARGE", `The request is larger than ${this.limits.request_mib} MiB`);
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let size = 0;
      const take = (chunk: Buffer) => {
        size += chunk.length;
        this.held += chunk.length;
        chunks.push(chunk);
        if (size > most) refuse(tooLarge());
        else if (size > SMALL_BODY && this.held > this.limits.buffered_requests_mib * MIB) refuse(tooBusy());
      };
      // The rest is read and dropped, so that the caller gets to see the error.
      const refuse = (error: MatrixError) => {
        request.off("data", take).resume();
        chunks.length = 0;
        reject(error);
      };
      if (Number(request.headers["content-length"]) > most) return refuse(tooLarge());
      response.once("close", () => {
        request.off("data", take);
        this.held -= size;
        if (!request.complete) reject(new MatrixError(400, "M_NOT_JSON", "The request was cut off"));
      });
      request.on("data", take).once("end", () => resolve(Buffer.concat(chunks.splice(0))));
    });
  }
}

export function send(response: ServerResponse, { status, headers, body }: Answer): void {
  const kept = answerHeaders(headers);
  kept["content-length"] = body.reduce((size, piece) => size + piece.length, 0);
  response.writeHead(status, kept);
  for (let index = 0; index < body.length - 1; index++) response.write(body[index]);
  response.end(body.at(-1));
}
