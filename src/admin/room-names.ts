import type { ErasureContext } from "../erasure/context.js";
import { roomTitles } from "../homeserver/admin-listings.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import { MatrixError } from "../matrix/errors.js";
import { isRoomId, type RoomId } from "../matrix/ids.js";
import { objectAt, stringAt } from "../matrix/json.js";
import { stateSlot } from "../rewrite/facts.js";
import { parseAnswer } from "../rooms/reader.js";
import type { Room } from "../rooms/room.js";
import { forEachConcurrently } from "../util/concurrently.js";

/** Without the admin API a name costs requests that the homeserver rate-limits. */
const READING_BUDGET_MS = 2000;
const READ_AT_ONCE = 16;

/** A room's own words about itself. They are looked up for each answer, and never stored. */
export interface Title {
  readonly name: string | null;
  readonly alias: string | null;
}

export type Named<T> = T & Title;

type Sources = Pick<ErasureContext, "adminClient" | "rooms">;

/** The room that an operator means by an ID or by an alias of this homeserver's. */
export async function resolveRoom(client: FederationClient, idOrAlias: string): Promise<RoomId> {
  if (isRoomId(idOrAlias)) return idOrAlias;
  if (!idOrAlias.startsWith("#")) {
    throw new MatrixError(400, "M_INVALID_PARAM", "A room is given by its ID, which starts with !, or by an alias");
  }
  const path = `/_matrix/federation/v1/query/directory?room_alias=${encodeURIComponent(idOrAlias)}`;
  const { status, body } = await client.request("GET", path);
  const roomId = status === 200 ? stringAt(parseAnswer(body), "room_id") : undefined;
  if (roomId !== undefined && isRoomId(roomId)) return roomId;
  throw new MatrixError(404, "M_NOT_FOUND", `The homeserver has no room with the alias ${idOrAlias}`);
}

async function readTitle({ state, reader }: Room): Promise<Title> {
  const read = async (type: string, key: string) => {
    const id = state.get(stateSlot(type))?.id;
    return (id && stringAt(objectAt(await reader.event(id), "content"), key)) || null;
  };
  const [name, alias] = await Promise.all([read("m.room.name", "name"), read("m.room.canonical_alias", "alias")]);
  return { name, alias };
}

async function titlesOf({ adminClient, rooms }: Sources, roomIds: readonly string[]): Promise<Map<string, Title>> {
  const listed = await (adminClient && roomTitles(adminClient, roomIds).catch(() => undefined));
  if (listed) return new Map([...listed].map(([id, { name, canonical_alias: alias }]) => [id, { name, alias }]));
  const titles = new Map<string, Title>();
  const deadline = performance.now() + READING_BUDGET_MS;
  await forEachConcurrently(roomIds, READ_AT_ONCE, async (roomId) => {
    if (performance.now() < deadline)
      titles.set(roomId, await readTitle(await rooms.open(roomId, { background: true })));
  }).catch(() => {});
  return titles;
}

/** Looks these rooms up, and gives a function that adds its title to each. One that cannot be found has none. */
export async function namer(sources: Sources, rooms: readonly { readonly room_id: string }[]) {
  const titles = await titlesOf(sources, [...new Set(rooms.map((room) => room.room_id))]);
  return <T extends { readonly room_id: string }>(room: T): Named<T> => {
    return { ...room, name: null, alias: null, ...titles.get(room.room_id) };
  };
}

export async function withNames<T extends { readonly room_id: string }>(sources: Sources, rooms: readonly T[]) {
  return rooms.map(await namer(sources, rooms));
}
