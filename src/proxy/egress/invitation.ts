import { canonicalJson } from "../../matrix/canonical-json.js";
import { badJson, MatrixError } from "../../matrix/errors.js";
import { arrayAt, isObject, type Json, type JsonObject, objectAt } from "../../matrix/json.js";
import { withAllowedUnsigned } from "../../rewrite/unsigned.js";
import { Stale } from "../../rooms/room.js";
import { strippedState } from "../../view/previews.js";
import type { RoomView } from "../../view/room-view.js";
import { encode } from "../answer.js";
import type { Departure, Filtered } from "./departure.js";
import { byDeadline } from "./pdus.js";

const PREVIEW = "invite_room_state";

export const PINNED_INVITATION =
  "This room's history cannot be shared with servers that are new to it. Ask a room administrator to upgrade the room, then invite this user to the new one.";

/** Version 1 of the endpoint takes the event itself, with the preview in its `unsigned`. */
function split(content: JsonObject): { preview: Json[]; join(preview: Json[]): JsonObject } {
  const event = objectAt(content, "event");
  if (event) {
    const join = (preview: Json[]) => ({ ...content, event: withAllowedUnsigned(event), [PREVIEW]: preview });
    return { preview: arrayAt(content, PREVIEW) ?? [], join };
  }
  const unsigned = objectAt(withAllowedUnsigned(content), "unsigned");
  const join = (preview: Json[]) => ({ ...content, unsigned: { ...unsigned, [PREVIEW]: preview } });
  return { preview: arrayAt(objectAt(content, "unsigned"), PREVIEW) ?? [], join };
}

/** The room cannot be read, as while the homeserver is still joining it. A pin is then met at the join. */
async function withoutRoom(departure: Departure, preview: readonly Json[]): Promise<Json[]> {
  const kept: Json[] = [];
  for (const event of preview.filter(isObject).map(withAllowedUnsigned)) {
    if (await departure.passes(event, () => false)) kept.push(event);
  }
  return kept;
}

export async function filterInvitation(departure: Departure): Promise<Filtered> {
  const { content: given, deps, destination, request } = departure;
  if (!isObject(given)) throw badJson("An invitation is not a JSON object");
  const { preview, join } = split(given);
  const roomId = departure.param("roomId");
  const judge = async (view: RoomView) => ({
    view,
    refused: (await view.refusal()) !== undefined,
    kept: await strippedState(view, preview),
  });
  const work = departure.withView({ roomId, stance: "entering", fresh: true, body: request.body }, judge);
  const judged = await byDeadline(work).catch((err: unknown) => {
    if (err instanceof Stale) throw err;
    deps.log.debug({ room: roomId, err }, "A room could not be read for an invitation");
    return undefined;
  });
  if (judged?.refused) {
    await deps.recorder.refusal({ roomId, server: destination });
    throw new MatrixError(403, "M_FORBIDDEN", PINNED_INVITATION);
  }
  const kept = judged?.kept ?? (await withoutRoom(departure, preview));
  const content = join(kept);
  await departure.assertPasses(encode(content), judged?.view.mayName);
  // Only an invitation that names a pinned user gives anything away. Otherwise the server may never come.
  const commit = async () =>
    judged
      ? judged.view.disclosures.write(deps.names.anyIn(canonicalJson(content)))
      : deps.recorder.events("withheld", preview.length - kept.length);
  return { content, commit };
}
