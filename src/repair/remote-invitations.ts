import type { JsonObject } from "../matrix/json.js";
import type { Invitations } from "../remote/invitations.js";
import { CREATE, JOIN_RULES, userIdsIn } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import type { ErasedUsers } from "../rooms/erased-users.js";
import { tryReadPdu } from "../rooms/reader.js";
import type { Room } from "../rooms/room.js";
import type { SendOptions } from "./room-writer.js";

/** Spec: Client-Server API, "Stripped state". */
const SHOWN = [CREATE, JOIN_RULES, "m.room.name", "m.room.avatar", "m.room.canonical_alias", "m.room.encryption"];

/** What an invited user's client shows of the room. The invited server may be a stranger. */
async function shownState(room: Room, erased: ErasedUsers): Promise<JsonObject[]> {
  const shown: JsonObject[] = [];
  for (const fact of SHOWN.flatMap((type) => room.state.get(stateSlot(type)) ?? [])) {
    const event = tryReadPdu((await room.reader.event(fact.id)) ?? null, room.version);
    if (!event || userIdsIn(event).some((userId) => erased.find(userId)?.lifted === false)) continue;
    shown.push({ ...event.json, unsigned: {} });
  }
  return shown;
}

/** The `countersign` option of a `RoomWriter`. It throws `InvitationFailed`. */
export function countersigner(
  { invitations, erased }: { readonly invitations: Invitations; readonly erased: ErasedUsers },
  room: Room,
  signal?: AbortSignal,
): NonNullable<SendOptions["countersign"]> {
  let roomState: JsonObject[] | undefined;
  return async ({ id, pdu }) => {
    roomState ??= await shownState(room, erased);
    return invitations.countersign({ roomId: room.id, version: room.version, id, pdu, roomState }, signal);
  };
}
