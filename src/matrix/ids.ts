// Spec: Appendices, "Identifier Grammar".

export type UserId = string & { readonly brand: "UserId" };
export type RoomId = string & { readonly brand: "RoomId" };

const MAX_ID_BYTES = 255;
const SERVER_NAME = /^(?:\[[0-9A-Fa-f:.]{2,45}\]|[0-9A-Za-z.-]{1,255})(?::\d{1,5})?$/;
const HASHED_ROOM_ID = /^![A-Za-z0-9_-]{43}$/;
const NUL_OR_LONE_SURROGATE = /[\0\p{Surrogate}]/u;

export function isServerName(text: string): boolean {
  return SERVER_NAME.test(text);
}

/** Accepts historical IDs, whose localpart may be empty or hold anything but a colon and NUL. */
export function isUserId(text: string): text is UserId {
  return text.startsWith("@") && isQualified(text);
}

export function isRoomId(text: string): text is RoomId {
  return HASHED_ROOM_ID.test(text) || (text.startsWith("!") && isQualified(text));
}

/** The server name in an ID, or "" where it has none. */
export function serverOf(id: string): string {
  const colon = id.indexOf(":");
  return colon < 0 ? "" : id.slice(colon + 1);
}

/** A server name without its port. An IPv6 literal keeps its brackets. */
export function hostOf(serverName: string): string {
  const colon = serverName.lastIndexOf(":");
  return colon > serverName.lastIndexOf("]") ? serverName.slice(0, colon) : serverName;
}

function isQualified(id: string): boolean {
  return Buffer.byteLength(id) <= MAX_ID_BYTES && isServerName(serverOf(id)) && !NUL_OR_LONE_SURROGATE.test(id);
}
