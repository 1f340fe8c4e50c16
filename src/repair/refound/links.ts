// What ties rooms together: a space's children, a room's parents, and the rooms whose members may join a room.
import { z } from "zod";
import type { AdminClient, StateEvent } from "../../homeserver/admin-client.js";
import { MatrixError } from "../../matrix/errors.js";
import { arrayAt, isObject, type Json, stringAt } from "../../matrix/json.js";
import { JOIN_RULES } from "../../rewrite/event-parts.js";
import { runningValues, type State } from "../../rewrite/kept-state.js";
import type { Draft } from "../room-writer.js";
import type { Job } from "./job.js";
import { Snapshot } from "./snapshot.js";

const CHILD = "m.space.child";
const PARENT = "m.space.parent";
const ROOMS_PER_PAGE = 1000;

const listing = z.object({
  rooms: z.array(
    z.object({ room_id: z.string(), join_rules: z.unknown().optional(), room_type: z.unknown().optional() }),
  ),
  next_batch: z.number().nullish(),
});

/** The rooms that a state event points at. A space's link that has no `via` has been taken away. */
function targetsOf({ type, state_key: stateKey, content }: StateEvent): string[] {
  if (type === CHILD || type === PARENT) return arrayAt(content, "via")?.length ? [stateKey] : [];
  const allowed = type === JOIN_RULES && stateKey === "" ? (arrayAt(content, "allow") ?? []) : [];
  return allowed.flatMap((condition) => stringAt(condition, "room_id") ?? []);
}

/** The event, pointing at the successors of the rooms that it points at. */
export function redirected(event: State, successors: ReadonlyMap<string, string>, serverName: string): State {
  const { type, stateKey = "", content } = event;
  const successor = type === CHILD || type === PARENT ? successors.get(stateKey) : undefined;
  if (successor) return { type, stateKey: successor, content: { ...content, via: [serverName] } };
  const allowed = type === JOIN_RULES ? arrayAt(content, "allow") : undefined;
  const moved = (condition: Json): Json => {
    const roomId = successors.get(stringAt(condition, "room_id") ?? "");
    return roomId && isObject(condition) ? { ...condition, room_id: roomId } : condition;
  };
  return allowed ? { ...event, content: { ...content, allow: allowed.map(moved) } } : event;
}

/** The homeserver keeps no index of links. These are the rooms that may hold one, with the types to look at. */
async function suspects(admin: AdminClient, old: Snapshot, successors: Iterable<string>) {
  const types = new Map<string, Set<string>>();
  const add = (roomId: string, type: string) => types.set(roomId, (types.get(roomId) ?? new Set<string>()).add(type));
  for (let from: number | null | undefined = 0; typeof from === "number"; ) {
    const path: string = `/_synapse/admin/v1/rooms?order_by=creator&from=${from}&limit=${ROOMS_PER_PAGE}`;
    const page: z.output<typeof listing> = await admin.call({ action: "list rooms", path, answer: listing });
    for (const room of page.rooms) {
      if (room.room_type === "m.space") add(room.room_id, CHILD);
      if (String(room.join_rules).endsWith("restricted")) add(room.room_id, JOIN_RULES);
    }
    from = page.rooms.length > 0 ? page.next_batch : undefined;
  }
  // That list lags behind, and does not tell which rooms have a parent.
  for (const roomId of [...old.state.flatMap(targetsOf), ...successors]) {
    for (const type of [CHILD, PARENT, JOIN_RULES]) add(roomId, type);
  }
  return types;
}

async function linkedRooms({ parts: { admin, journal } }: Job, old: Snapshot): Promise<string[]> {
  const successors = await journal.successors();
  const neighbours = old.state.flatMap(targetsOf).flatMap((roomId) => successors.get(roomId) ?? []);
  const linked: string[] = [];
  for (const [roomId, types] of await suspects(admin, old, neighbours)) {
    if (roomId === old.id || successors.has(roomId)) continue;
    const links = await Promise.all([...types].map(async (type) => (await admin.roomState(roomId, type)) ?? []));
    if (links.flat().flatMap(targetsOf).includes(old.id)) linked.push(roomId);
  }
  return linked;
}

/** For each of a room's links to the old room, the events that redirect it, or nothing if nobody local may. */
function redirections(job: Job, room: Snapshot, successorId: string): (Draft[] | undefined)[] {
  const successors = new Map([[job.room.id, successorId]]);
  const links = room.state.filter((event) => targetsOf(event).includes(job.room.id));
  return links.map(({ type, state_key: stateKey, content: written }) => {
    // The rest may be an erased user's words.
    const content = runningValues({ type, stateKey, content: written }) ?? {
      join_rule: written.join_rule ?? "invite",
      allow: written.allow ?? [],
    };
    const link = redirected({ type, stateKey, content }, successors, job.parts.config.server_name);
    const sender = job.senderOf(room, type);
    if (!sender || job.namesErased(link.content)) return undefined;
    const removal = { sender, type, stateKey, content: {}, withPrevious: true };
    return [{ ...link, sender }, ...(type === JOIN_RULES ? [] : [removal])];
  });
}

async function updateRoom(job: Job, roomId: string, successorId: string | undefined): Promise<void> {
  const room = await Snapshot.read(job.parts.admin, roomId);
  if (room.replacement) return;
  const changes = redirections(job, room, successorId ?? job.room.id);
  if (successorId !== undefined)
    await job.send(
      roomId,
      changes.flatMap((change) => change ?? []),
      "Updating links",
    );
  job.report[changes.includes(undefined) ? "stale_rooms" : "updated_rooms"].push(roomId);
}

/** Without a successor, this only reports what it would do. No other room can keep the old one from being replaced. */
export async function updateLinks(job: Job, old: Snapshot, successorId: string | undefined): Promise<void> {
  for (const roomId of await linkedRooms(job, old)) {
    await updateRoom(job, roomId, successorId).catch((error: unknown) => {
      if (!(error instanceof MatrixError)) throw error;
      job.report.stale_rooms.push(roomId);
      job.report.warnings.push(`Lethe could not update ${roomId}. ${error.message}`);
    });
  }
}
