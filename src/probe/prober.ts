import { setTimeout as sleep } from "node:timers/promises";
import type { ErasureContext } from "../erasure/context.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { objectAt } from "../matrix/json.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { previewAs } from "../proxy/preview.js";
import { storedPinPolicy } from "../rooms/pin-policy.js";
import { parseAnswer, prevEventIds } from "../rooms/reader.js";
import { ProbeStore } from "../store/probes.js";
import { messageOf } from "../util/errors.js";
import { scrub } from "../util/log.js";
import { Matcher } from "./matcher.js";
import { type Ask, event, stateIds, template } from "./questions.js";
import { judgeRoom, type ProbeReport, type RoomProbe, unwalkedRoom, worstOf } from "./report.js";
import type { FindKey } from "./soundness.js";
import { type WalkOptions, walkRoom } from "./walk.js";

/** RFC 2606 reserves the domain, so no real server can have been in a room under this name. */
const STRANGER = "lethe-probe.invalid";
const NO_SUCH_EVENT = `$${"A".repeat(43)}`;
/** A look-up can send the homeserver to a server that is long gone, and a large room has thousands of those. */
const REMOTE_KEYS = 10;
const KEY_WAIT_MS = 3000;

export interface ProbeOrder {
  readonly hash: string;
  /** Unknown to a scheduled probe once Lethe has dropped it. It serves only to list the user's rooms. */
  readonly userId: string | undefined;
  readonly extraRooms?: readonly string[];
  readonly maxEvents: number;
  readonly signal: AbortSignal;
}

/** Probes all of an erased user's rooms, and keeps the outcome for metrics and receipts. */
export async function probeUser(context: ErasureContext, deps: ProxyDeps, order: ProbeOrder): Promise<ProbeReport> {
  const { registry, store } = context;
  const { hash, signal, maxEvents } = order;
  const erased = registry.findByHash(hash);
  if (!erased) throw new MatrixError(404, "M_NOT_FOUND", "That user has not been erased");
  if (erased.lifted) throw new MatrixError(400, "M_BAD_STATE", "That erasure was lifted, so nothing is hidden");
  const startedAt = Date.now();
  const unlessAborted = (ask: Ask): Ask => {
    return (question) => (signal.aborted ? Promise.reject(signal.reason) : ask(question));
  };
  const options: WalkOptions = {
    asHomeserver: unlessAborted(({ method, path, body }) => deps.client.request(method, path, body)),
    asStranger: unlessAborted((question) => previewAs(deps, STRANGER, question)),
    findKey: keyFinder(deps),
    matcher: new Matcher(hash, (candidate) => registry.hashOf(candidate)),
    maxEvents,
  };

  // Otherwise a homeserver that refuses Lethe altogether would pass for one that has left every room.
  const { status } = await options.asHomeserver(event(NO_SUCH_EVENT));
  if (status !== 404) {
    throw new MatrixError(
      502,
      "M_UNKNOWN",
      `The homeserver answers Lethe's requests with ${status}. Run "lethe check"`,
    );
  }
  const { roomIds, listed } = await roomsOf(context, order);
  const rooms: RoomProbe[] = [];
  for (const roomId of roomIds) {
    const unreadable = (error: unknown) => unwalkedRoom(roomId, "incomplete", scrub(messageOf(error)));
    rooms.push(await probeRoom(context, hash, roomId, options).catch(unreadable));
    signal.throwIfAborted();
  }
  const outcome = rooms.length > 0 || listed ? worstOf(rooms.map((room) => room.outcome)) : "incomplete";
  await new ProbeStore(store.db).record(hash, outcome, startedAt);
  return { outcome, mode: deps.mode, rooms_listed: listed, rooms };
}

async function roomsOf({ config, adminClient, erasures, roomStore }: ErasureContext, order: ProbeOrder) {
  const { hash, userId, extraRooms = [] } = order;
  const listed = adminClient !== undefined && (userId === undefined || serverOf(userId) === config.server_name);
  const sources = [
    listed && userId ? await adminClient.roomsOf(userId) : [],
    (await erasures.rooms(hash)).map((room) => room.room_id),
    await roomStore.roomsOf(hash),
    extraRooms,
  ];
  return { roomIds: [...new Set(sources.flat())].sort(), listed };
}

async function probeRoom(
  context: ErasureContext,
  hash: string,
  roomId: string,
  options: WalkOptions,
): Promise<RoomProbe> {
  const { rooms, roomStore, registry, config } = context;
  const { status } = await options.asHomeserver(stateIds(roomId, NO_SUCH_EVENT));
  if (status === 403) return unwalkedRoom(roomId, "not_served");
  const newcomer = `@lethe-probe:${config.server_name}`;
  // Dendrite cannot search by time, so Lethe needs an event's ID to find its way into a room that it has not read.
  const offer = await options.asHomeserver(template("join", roomId, newcomer));
  const cited = offer.status === 200 ? prevEventIds(objectAt(parseAnswer(offer.body), "event")) : [];
  const hints = [...cited, ...(await roomStore.seenJoins(roomId)).map(({ eventId }) => eventId)];
  const { version, heads, localMembers } = await rooms.open(roomId, { fresh: true, hints });
  // A member may join again whatever the join rules, so a refusal is then Lethe's own.
  const joiner = localMembers.find((member) => !registry.find(member)) ?? newcomer;
  const walk = await walkRoom({ id: roomId, version, heads, joiner }, options);
  const audiences = await roomStore.audiences(roomId);
  const pins = audiences.get(hash)?.pins ?? [];
  const users = [...audiences].flatMap(([each, user]) => (registry.findByHash(each)?.lifted === false ? user : []));
  const policy = storedPinPolicy(config, { policy: await roomStore.policyOf(roomId), users });
  return judgeRoom(roomId, walk, pins, config.mode === "enforce" ? policy : undefined);
}

function keyFinder({ keys, serverName }: ProxyDeps): FindKey {
  const found = new Map<string, Promise<string | undefined>>();
  return async (server, keyId) => {
    const name = `${server} ${keyId}`;
    if (!found.has(name) && (server === serverName || found.size < REMOTE_KEYS)) {
      const lookUp = keys.publicKey(server, keyId).catch(() => undefined);
      found.set(name, Promise.race([lookUp, sleep(KEY_WAIT_MS, undefined, { ref: false })]));
    }
    return found.get(name);
  };
}
