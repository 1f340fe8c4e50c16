import type { ErasureContext } from "../erasure/context.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { ProbeStore } from "../store/probes.js";
import { forEachConcurrently } from "../util/concurrently.js";
import type { Advance } from "../util/tasks.js";
import { type ProbeReport, type RoomProbe, worstOf } from "./report.js";
import { everyRoom } from "./room-list.js";
import { RoomProber, type Target } from "./room-prober.js";

/** Synapse's rate limit delays each request rather than refusing it, so rooms that wait together finish sooner. */
const ROOMS_AT_ONCE = 8;

export interface ProbeOrder extends Target {
  readonly extraRooms?: readonly string[];
  /** Also the rooms that the user was never in, where others may have named them. */
  readonly allRooms?: boolean;
}

/** Probes an erased user's rooms and their successors, and keeps the outcome for metrics and receipts. */
export async function probeUser(context: ErasureContext, deps: ProxyDeps, order: ProbeOrder): Promise<ProbeReport> {
  const { registry, store } = context;
  const erased = registry.findByHash(order.hash);
  if (!erased) throw new MatrixError(404, "M_NOT_FOUND", "That user has not been erased");
  if (erased.lifted) throw new MatrixError(400, "M_BAD_STATE", "That erasure was lifted, so nothing is hidden");
  const startedAt = Date.now();
  const { roomIds, listed } = await roomsOf(context, order);
  const prober = new RoomProber(context, deps, order, roomIds);
  await prober.assertAnswered();
  const others = order.allRooms ? await otherRooms(context, order) : [];

  const rooms = await context.tasks.run("Probing the user's rooms", null, (advance) =>
    probeOwnRooms(prober, roomIds, advance),
  );
  const probed = new Set(rooms.map((room) => room.room_id));
  const rest = others.filter((roomId) => !probed.has(roomId));
  await context.tasks.run("Probing the other rooms", rest.length, (advance) =>
    forEachConcurrently(rest, ROOMS_AT_ONCE, async (roomId) => {
      rooms.push((await prober.probe(roomId)).room);
      advance();
    }),
  );
  rooms.sort((a, b) => (a.room_id < b.room_id ? -1 : 1));

  const isListed = listed || order.allRooms === true;
  const outcome = rooms.length > 0 || isListed ? worstOf(rooms.map((room) => room.outcome)) : "incomplete";
  await new ProbeStore(store.db).record(order.hash, outcome, startedAt);
  return { outcome, mode: deps.mode, rooms_listed: isListed, rooms };
}

/** One after another, as each teaches what to look for in the next. */
async function probeOwnRooms(prober: RoomProber, roomIds: readonly string[], advance: Advance): Promise<RoomProbe[]> {
  const rooms: RoomProbe[] = [];
  const queue = new Set(roomIds);
  for (const roomId of queue) {
    const { room, successor } = await prober.probe(roomId);
    if (room.outcome !== "not_served" || roomIds.includes(roomId)) rooms.push(room);
    if (successor !== undefined) queue.add(successor);
    advance();
  }
  return rooms;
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

function otherRooms({ adminClient }: ErasureContext, { signal }: ProbeOrder): Promise<string[]> {
  if (adminClient) return everyRoom(adminClient, signal);
  throw new MatrixError(409, "M_BAD_STATE", "Listing every room needs homeserver.admin_token_path. Name rooms instead");
}
