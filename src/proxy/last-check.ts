import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { mayName } from "../rewrite/mentions.js";
import { countUserIds } from "../rooms/names.js";
import type { Answer } from "./answer.js";
import type { ProxyDeps } from "./deps.js";
import type { Exchange } from "./exchange.js";

const SMALL_BODY = 4096;
/** Anyone can send a body, and searching it is not free. */
const ECHO_BYTES = 2 ** 20;

function isPlainlyNameless(body: readonly Buffer[]): boolean {
  return body.every((piece) => piece.length <= SMALL_BODY && !mayName(piece.toString("latin1")));
}

/** Those that the answer names more often than the request did: an echo of the caller's own words discloses nothing. */
async function beyondEcho({ request }: Exchange, named: Map<string, number>): Promise<string[]> {
  if (named.size === 0) return [];
  const asked = [
    Buffer.from(request.target, "latin1"),
    ...(request.body ? [request.body.subarray(0, ECHO_BYTES)] : []),
  ];
  const echoed = await countUserIds(asked, (userId) => named.has(userId));
  return [...named].filter(([userId, count]) => count > (echoed.get(userId) ?? 0)).map(([userId]) => userId);
}

/** Whether a server is the user's own, or acquainted with them in some room. */
export async function serverKnows(deps: ProxyDeps, server: string, userId: string): Promise<boolean> {
  const user = deps.names.find(userId);
  if (!user || user.lifted) return true;
  return server === deps.serverName || server === serverOf(userId) || deps.roomStore.isAcquainted(user.hash, server);
}

/** The same for the caller, if it can be verified. */
export async function callerKnows(exchange: Exchange, userId: string): Promise<boolean> {
  if (exchange.deps.names.find(userId)?.lifted !== false) return true;
  const server = await exchange.caller().catch((error: unknown) => {
    if (error instanceof MatrixError && error.status < 500) return undefined;
    throw error;
  });
  return server !== undefined && serverKnows(exchange.deps, server, userId);
}

/**
 * Whether an answer names nobody who is hidden from the caller. It reads the bytes that are about to be sent, and
 * trusts nothing that the rewrite did. While the registry may be behind, any user could be an erased one.
 */
export async function passesLastCheck(exchange: Exchange, answer: Answer, current: boolean): Promise<boolean> {
  if ((current && exchange.deps.erased.size === 0) || isPlainlyNameless(answer.body)) return true;
  if (current && exchange.deps.names.foundNoneIn(answer.body)) return true;
  const isSuspect = (userId: string) => !current || exchange.deps.names.find(userId)?.lifted === false;
  for (const userId of await beyondEcho(exchange, await countUserIds(answer.body, isSuspect))) {
    if (!current) return false;
    const allowed = answer.views
      ? answer.views.some((view) => view.mayName(userId))
      : await callerKnows(exchange, userId);
    if (!allowed) return false;
  }
  return true;
}
