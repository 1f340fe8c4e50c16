// A request's phases, after the listener has classified it: admit, recall or forward, rewrite, last check, record. The
// caller is identified by the first of them that needs to know.
import { setImmediate as nextTurn } from "node:timers/promises";
import type { UpstreamAnswer } from "../homeserver/upstream.js";
import { tooBusy, unrecognised } from "../http/errors.js";
import { MatrixError } from "../matrix/errors.js";
import type { ErasedUsers } from "../rooms/erased-users.js";
import { type Answer, errorAnswer, unchanged } from "./answer.js";
import { nobodyErased, type ProxyDeps } from "./deps.js";
import type { Endpoint } from "./endpoints.js";
import type { Exchange } from "./exchange.js";
import type { Handler } from "./handlers/handler.js";
import { passesLastCheck } from "./last-check.js";
import { untilSteady } from "./until-steady.js";

/** Passes the request to the homeserver as it came. Nothing comes back if the answer was streamed to the caller. */
export type Forward = () => Promise<UpstreamAnswer | undefined>;

const NOTHING_FOUND = Promise.resolve(undefined);

/** In observe mode every phase runs, and then the homeserver's own answer is sent. */
export async function answerTo(exchange: Exchange, endpoint: Endpoint, forward: Forward): Promise<Answer | undefined> {
  let forwarded: ReturnType<Forward> | undefined;
  const forwardOnce = () => (forwarded ??= forward());
  const fail = (error: unknown) => failure(exchange.deps, endpoint, error);
  const filtered = await runPhases(exchange, endpoint, forwardOnce).catch(fail);
  if (exchange.deps.mode === "enforce" || endpoint.treatment === "own") return filtered;
  return forwardOnce().then((answer) => answer && unchanged(answer), fail);
}

async function runPhases(exchange: Exchange, endpoint: Endpoint, forward: Forward): Promise<Answer | undefined> {
  const { handler, treatment } = endpoint;
  const own = handler?.admit && (await admit(exchange, handler));
  if (own) return own;
  if (treatment === "own") throw unrecognised();

  const recalled = handler?.recall && (await inOneTurn(exchange, async () => handler.recall?.(exchange)));
  const forwarding = recalled ?? forward();
  const found = handler?.meanwhile ? meanwhile(exchange, handler) : NOTHING_FOUND;
  const given = await forwarding;
  if (!given) return undefined;

  const { erased, recorder } = exchange.deps;
  const rewriteAndCheck = async () => {
    const answer = handler?.rewrite ? await handler.rewrite(exchange, given, found) : unchanged(given);
    const current = treatment === "public" || isCurrent(erased);
    return { answer, passes: await passesLastCheck(exchange, answer, current) };
  };
  const { answer, passes } = await inOneTurn(exchange, rewriteAndCheck);
  if (!passes) {
    erased.assertCurrent();
    recorder.lastCheckBlock(endpoint.name);
    return blocked(answer);
  }

  for (const view of answer.views ?? []) await view.commit();
  return answer;
}

/** Lethe's own answers are fixed texts, or repeat the caller's words. */
function admit(exchange: Exchange, handler: Handler): Promise<Answer | undefined> {
  return inOneTurn(exchange, async () => handler.admit?.(exchange));
}

function meanwhile(exchange: Exchange, handler: Handler): Promise<unknown> {
  // undici writes the request at the end of this turn, and must not be kept waiting.
  const found = nextTurn().then(async () => {
    if (nobodyErased(exchange)) return undefined;
    await exchange.caller();
    return handler.meanwhile?.(exchange);
  });
  found.catch(() => {});
  return found;
}

/** The caller's turn at reading rooms is not kept while the homeserver works. */
async function inOneTurn<T>(exchange: Exchange, phase: () => Promise<T>): Promise<T> {
  try {
    return await untilSteady(exchange.deps.erased, phase, tooBusy);
  } finally {
    exchange.endTurn();
  }
}

function isCurrent(erased: ErasedUsers): boolean {
  try {
    erased.assertCurrent();
    return true;
  } catch {
    return false;
  }
}

/** Not a 5xx, which would make the caller back off from this homeserver in every room. */
function blocked({ status }: Answer): Answer {
  const message = "This answer cannot be shared with your server";
  return errorAnswer(
    status >= 400 ? new MatrixError(status, "M_UNKNOWN", message) : new MatrixError(403, "M_FORBIDDEN", message),
  );
}

/** The one place where a failure becomes an answer. It says nothing of a cause that was not written for other servers. */
export function failure({ log }: ProxyDeps, endpoint: Endpoint, error: unknown): Answer {
  const known = error instanceof MatrixError;
  if (!known || error.status >= 500) {
    log[known ? "warn" : "error"]({ err: error, endpoint: endpoint.name }, "A request failed");
  }
  return errorAnswer(known ? error : new MatrixError(500, "M_UNKNOWN", "Internal error"));
}
