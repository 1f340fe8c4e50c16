import { tooBusy } from "../homeserver/upstream.js";
import { MatrixError } from "../matrix/errors.js";
import type { ErasedUsers } from "../rooms/erased-users.js";
import { Stale } from "../rooms/room.js";
import { type Answer, errorAnswer, unchanged } from "./answer.js";
import type { Exchange } from "./exchange.js";
import { passesLastCheck } from "./last-check.js";

const ATTEMPTS = 4;

export const unrecognised = () => new MatrixError(404, "M_UNRECOGNIZED", "Unrecognized request");

function isCurrent(erased: ErasedUsers): boolean {
  try {
    erased.assertCurrent();
    return true;
  } catch {
    return false;
  }
}

async function rewrite(exchange: Exchange): Promise<Answer> {
  const { name, treatment } = exchange.route.endpoint;
  const hook = treatment === "stream" ? undefined : exchange.deps.hooks?.get(name);
  const hooked = hook && (await hook(exchange));
  if (hooked) return hooked;
  if (treatment === "own" || treatment === "refuse") throw unrecognised();
  return typeof treatment === "function" ? treatment(exchange) : unchanged(await exchange.forward());
}

/** Not a 5xx, which would make the caller back off from this homeserver in every room. */
function blocked({ status }: Answer): Answer {
  const message = "This answer cannot be shared with your server";
  return errorAnswer(
    status >= 400 ? new MatrixError(status, "M_UNKNOWN", message) : new MatrixError(403, "M_FORBIDDEN", message),
  );
}

/** The homeserver is asked once, but the rewrite is done again if somebody was erased while it ran. */
async function filter(exchange: Exchange): Promise<Answer> {
  const { erased, recorder } = exchange.deps;
  const real = exchange.transport.previewFor === undefined;
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const { generation } = erased;
    const answer = await rewrite(exchange).catch((error: unknown) => {
      if (error instanceof Stale) return undefined;
      throw error;
    });
    if (!answer) continue;
    const current = exchange.route.endpoint.treatment === "public" || isCurrent(erased);
    const passes = await passesLastCheck(exchange, answer, current);
    if (erased.generation !== generation) continue;
    if (!passes) {
      erased.assertCurrent();
      if (real) recorder.lastCheckBlock(exchange.route.endpoint.name);
      return blocked(answer);
    }
    if (real) for (const view of answer.views ?? []) await view.commit();
    return answer;
  }
  throw tooBusy();
}

/** The one place where a failure becomes an answer. It says nothing of a cause that was not written for other servers. */
export function failure(exchange: Pick<Exchange, "deps" | "route">, error: unknown): Answer {
  const known = error instanceof MatrixError;
  if (!known || error.status >= 500) {
    exchange.deps.log[known ? "warn" : "error"](
      { err: error, endpoint: exchange.route.endpoint.name },
      "A request failed",
    );
  }
  return errorAnswer(known ? error : new MatrixError(500, "M_UNKNOWN", "Internal error"));
}

/** Identify, forward, rewrite, last check and record. In observe mode all of it runs, and then is not used. */
export async function answerTo(exchange: Exchange): Promise<Answer> {
  const filtered = await filter(exchange).catch((error: unknown) => failure(exchange, error));
  const { treatment } = exchange.route.endpoint;
  if (exchange.deps.mode === "enforce" || treatment === "own" || treatment === "refuse") return filtered;
  return exchange.forward().then(unchanged, (error: unknown) => failure(exchange, error));
}
