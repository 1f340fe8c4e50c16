import { STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { MatrixError } from "../matrix/errors.js";

const BY_CODE = new Map([
  ["HPE_HEADER_OVERFLOW", new MatrixError(431, "M_TOO_LARGE", "The request's headers are too large")],
  ["ERR_HTTP_REQUEST_TIMEOUT", new MatrixError(408, "M_UNKNOWN", "The request took too long to arrive")],
]);
const MALFORMED = new MatrixError(400, "M_UNRECOGNIZED", "The request is not valid HTTP");

/** A Matrix error for a request that never got as far as being one. */
export function answerClientError(cause: NodeJS.ErrnoException, socket: Duplex): void {
  const error = BY_CODE.get(cause.code ?? "") ?? MALFORMED;
  const body = JSON.stringify(error);
  const head = [
    `HTTP/1.1 ${error.status} ${STATUS_CODES[error.status]}`,
    "Content-Type: application/json",
    `Content-Length: ${body.length}`,
    "Connection: close",
  ];
  if (socket.writable) socket.write(`${head.join("\r\n")}\r\n\r\n${body}`);
  socket.destroy();
}
