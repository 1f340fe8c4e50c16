import { once } from "node:events";
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { finished, type Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { MatrixError } from "../matrix/errors.js";
import type { Claim } from "./buffers.js";
import { tooBusy } from "./errors.js";

export const MIB = 2 ** 20;
const WRITTEN_AS_TEXT = 4096;
/** More than an event has bytes. */
const MAX_JSON_VALUES = 100_000;
/** What the costliest kind of value, a nested array, takes once parsed. */
const BYTES_PER_VALUE = 200;
const ALWAYS_CHEAP_TO_PARSE = 1024;
const MAX_PIPELINED = 32;

const HOP_BY_HOP = ["connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade"];
const NOT_ANSWERED = new Set(HOP_BY_HOP);
const NOT_FORWARDED = new Set([...HOP_BY_HOP, "expect", "content-length", "proxy-authorization"]);
/** With these the homeserver could answer in a form, or with a part, that Lethe cannot check. */
const ONLY_FOR_STREAMS = new Set(["accept-encoding", "range", "if-range"]);

export interface WholeAnswer {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  readonly body: readonly Buffer[];
}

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

const pipelined = new WeakMap<Socket, number>();

/**
 * Resolves when the answers ahead of a pipelined request have gone out, and never if the connection closes first. Node
 * does not tell a waiting response of that, so whatever it held by then would never be given back.
 */
export async function waitForConnection(response: ServerResponse): Promise<void> {
  const { socket } = response.req;
  const waiting = (pipelined.get(socket) ?? 0) + 1;
  pipelined.set(socket, waiting);
  if (waiting > MAX_PIPELINED) socket.destroy();
  await once(response, "socket");
  pipelined.set(socket, (pipelined.get(socket) ?? 1) - 1);
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;
}

/** A request's whole body, of at most `mostMib`. */
export function readBody(request: IncomingMessage, mostMib: number, claim: Claim): Promise<Buffer> {
  const tooLarge = () => new MatrixError(413, "M_TOO_LARGE", `The request is larger than ${mostMib} MiB`);
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const take = (chunk: Buffer) => {
      size += chunk.length;
      chunks.push(chunk);
      if (size > mostMib * MIB) refuse(tooLarge());
      else if (!claim.grow(size)) refuse(tooBusy());
    };
    // The rest is read and dropped, so that the caller gets to see the error.
    const refuse = (error: MatrixError) => {
      request.off("data", take).resume();
      chunks.length = 0;
      reject(error);
    };
    if (Number(request.headers["content-length"]) > mostMib * MIB) return refuse(tooLarge());
    request.on("data", take);
    request.once("end", () => resolve(Buffer.concat(chunks.splice(0))));
    request.once(
      "close",
      () => request.complete || reject(new MatrixError(400, "M_NOT_JSON", "The request was cut off")),
    );
  });
}

/** Parsed, a body can take a hundred times its size, and Lethe has to parse it before it knows who sent it. */
export function claimForParsing(body: Buffer, claim: Claim): void {
  if (body.length <= ALWAYS_CHEAP_TO_PARSE) return;
  let values = 0;
  for (const mark of Buffer.from(",[{")) {
    for (let at = body.indexOf(mark); at !== -1; at = body.indexOf(mark, at + 1)) {
      if (++values > MAX_JSON_VALUES) throw new MatrixError(413, "M_TOO_LARGE", "The request holds too many values");
    }
  }
  if (!claim.grow(body.length + values * BYTES_PER_VALUE)) throw tooBusy();
}

export function send(response: ServerResponse, { status, headers, body }: WholeAnswer): void {
  const kept = answerHeaders(headers);
  const size = body.reduce((sum, piece) => sum + piece.length, 0);
  kept["content-length"] = size;
  response.writeHead(status, kept);
  if (!response.req.complete && !response.shouldKeepAlive) {
    // Ending now would close the connection on a caller that is still sending, and the reset can lose it the answer.
    for (const piece of body) response.write(piece);
    finished(response.req.unpipe().resume(), () => response.end());
    return;
  }
  for (let index = 0; index < body.length - 1; index++) response.write(body[index]);
  const last = body.at(-1);
  // Node writes a string together with the headers, which costs less than a list of buffers.
  if (size <= WRITTEN_AS_TEXT) response.end(last?.toString("latin1"), "latin1");
  // Once a response has ended, a drain takes its connection for idle and closes it, however much is still unsent.
  else response.write(last, () => response.end());
}

/** If either side breaks off, both are closed, and the caller sees that the answer is incomplete. */
export async function streamBody(body: Readable, response: ServerResponse): Promise<void> {
  try {
    await pipeline(body, response, { end: false });
  } catch (error) {
    response.destroy();
    throw error;
  }
  // As in `send`, it ends only once all of it has gone out.
  response.write("", () => response.end());
}
