import type { IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Intake } from "../erasure/intake.js";
import type { AdminClient } from "../homeserver/admin-client.js";
import type { Upstream, UpstreamAnswer } from "../homeserver/upstream.js";
import { readHeaders } from "../http/wire.js";
import { MatrixError } from "../matrix/errors.js";
import { parseObject, valueAt } from "../matrix/json.js";
import { idsAt, parseAnswer } from "../rooms/reader.js";
import type { Rooms } from "../rooms/rooms.js";
import { forEachConcurrently } from "../util/concurrently.js";
import type { Logger } from "../util/log.js";
import { type Handler, readSmallBody, sendAnswer } from "./answers.js";
import { type Callers, type Credentials, credentialsOf, onlyHeaders } from "./callers.js";
import type { EraseRequest, PendingErasures } from "./pending-erasures.js";
import type { Relay } from "./relay.js";

/** The longest that a round waits while the user's rooms are read. */
const READING_MS = 5000;

export interface EraseMeDeps {
  readonly observing: boolean;
  readonly clientUpstream: Upstream;
  readonly relay: Relay;
  readonly callers: Callers;
  readonly pending: PendingErasures;
  readonly intake: Intake;
  readonly rooms: Rooms;
  readonly adminClient: AdminClient | undefined;
  readonly log: Logger;
}

/**
 * Deactivation. Each round of interactive authentication is a request of its own, and the homeserver acts on the `erase`
 * of the one that succeeds, so every round is treated alike.
 */
export function eraseMe({
  observing,
  clientUpstream,
  relay,
  callers,
  pending,
  intake,
  rooms,
  adminClient,
  log,
}: EraseMeDeps): Handler {
  /** Asked beforehand: the homeserver stops listing a room once its last local member has left. */
  async function roomsOf(userId: string, credentials: Credentials): Promise<string[]> {
    const listed = await adminClient?.roomsOf(userId).catch(() => undefined);
    if (listed) return listed;
    const { status, body } = await callers.ask("/joined_rooms", credentials);
    return status === 200 ? idsAt(parseAnswer(body), "joined_rooms") : [];
  }

  async function read(request: IncomingMessage, body: Buffer): Promise<EraseRequest | undefined> {
    if (body.length === 0 || valueAt(parseObject(body), "erase") !== true) return undefined;
    const credentials = credentialsOf(request);
    const { userId } = await callers.identify(credentials);
    return { userId, credentials, roomIds: await roomsOf(userId, credentials) };
  }

  /** The homeserver starts to leave the rooms before it answers, and the servers in them are owed a notice. */
  async function takeLastLook({ roomIds }: EraseRequest): Promise<void> {
    const deadline = performance.now() + READING_MS;
    const looks = forEachConcurrently(roomIds, 2, async (roomId) => {
      if (performance.now() < deadline) await rooms.takeLastLook(roomId);
    });
    await Promise.race([looks.catch(() => {}), sleep(READING_MS, undefined, { ref: false })]);
  }

  /** Not tied to the client's connection: the outcome matters even if nobody waits for it. */
  function forward(request: IncomingMessage, body: Buffer): Promise<UpstreamAnswer> {
    // Synapse also reads parameters from a body that is labelled as a form, and could find another user there.
    const headers = onlyHeaders(readHeaders(request, false).forwarded, (name) => name !== "content-type");
    headers.push("content-type", "application/json");
    return clientUpstream.fetch({ method: "POST", path: request.url ?? "/", headers, body });
  }

  async function shield({ userId, roomIds }: EraseRequest): Promise<boolean> {
    try {
      await intake.erase(userId, { source: "client", roomIds });
      return true;
    } catch (err) {
      log.error({ err }, "A deactivated user's erasure could not be recorded; it will be retried");
      return false;
    }
  }

  return async (call) => {
    const { request, response } = call;
    const body = await readSmallBody(request);
    let forwarded = false;
    try {
      const wish = await read(request, body);
      if (wish) {
        if (!observing) await takeLastLook(wish);
        const answer = await pending.during(wish, async (settled) => {
          forwarded = true;
          const answer = await forward(request, body);
          // A 5xx may come after the account was erased, so it settles nothing.
          if (answer.status === 200 ? await shield(wish) : answer.status < 500) await settled();
          else if (answer.status === 200 && !observing) throw notShieldedYet();
          return answer;
        });
        return sendAnswer(response, answer);
      }
    } catch (error) {
      if (forwarded || !observing) throw error;
    }
    await relay.pass(call, body);
  };
}

const notShieldedYet = () =>
  new MatrixError(503, "M_UNKNOWN", "Your account is deactivated. Its erasure is delayed, and will go on by itself");
