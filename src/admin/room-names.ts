import type { FederationClient } from "../homeserver/federation-client.js";
import { MatrixError } from "../matrix/errors.js";
import { isRoomId, type RoomId } from "../matrix/ids.js";
import { stringAt } from "../matrix/json.js";
import { parseAnswer } from "../rooms/reader.js";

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
