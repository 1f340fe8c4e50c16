import type { UpstreamAnswer } from "../homeserver/upstream.js";
import type { WholeAnswer } from "../http/wire.js";
import { stringifyJson } from "../matrix/canonical-json.js";
import type { MatrixError } from "../matrix/errors.js";
import type { Json } from "../matrix/json.js";
import type { RoomView } from "../view/room-view.js";

/** An answer on its way to the last check. No piece of its body ends inside a user ID. */
export interface Answer extends WholeAnswer {
  /** The rooms that it was rewritten for. They, and not the caller's acquaintance elsewhere, say whom it may name. */
  readonly views?: readonly RoomView[];
}

export const JSON_HEADERS = { "content-type": "application/json" };

export const encode = (value: Json): Buffer[] => [Buffer.from(stringifyJson(value))];

export function unchanged({ status, headers, body }: UpstreamAnswer, views?: readonly RoomView[]): Answer {
  return views ? { status, headers, body: [body], views } : { status, headers, body: [body] };
}

export function jsonAnswer(status: number, value: Json): Answer {
  return { status, headers: JSON_HEADERS, body: encode(value) };
}

export function errorAnswer(error: MatrixError): Answer {
  return { status: error.status, headers: JSON_HEADERS, body: [Buffer.from(JSON.stringify(error))] };
}

/** A new body under the homeserver's headers, so that a rewritten answer looks like any other. */
export function rewritten(from: UpstreamAnswer, body: readonly Buffer[], views: readonly RoomView[]): Answer {
  const { etag: _, ...headers } = from.headers;
  return { status: 200, headers: { ...headers, ...JSON_HEADERS }, body, views };
}
