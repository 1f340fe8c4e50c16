import type { Named, Title } from "../admin/room-names.js";
import type { RoomCondition } from "../erasure/rooms/room-reports.js";
import { isRoomId } from "../matrix/ids.js";
import { OperatorError } from "../util/errors.js";
import { counted } from "../util/wording.js";

const ROOMS_SHOWN = 20;
const LONGEST_NAME = 60;

const PIN_REASONS: Record<string, (who: string) => string> = {
  still_joined: (who) => `${who} is still joined`,
  founder: (who) => `${who} founded it`,
  power_levels: (who) => `its power levels name ${who}, or once did`,
  join_rules: (who) => `its join rules go back to ${who}`,
  other_member: (who) => `another member's place in it goes back to ${who}, as after an invitation, a kick or a ban`,
  policy_server: () => "it uses a policy server",
  unknown_version: () => "Lethe does not know its room version, and serves it to no other server",
};

export function describePins(reasons: readonly string[], who = "the user"): string {
  const order = Object.keys(PIN_REASONS);
  const sorted = reasons.toSorted((a, b) => order.indexOf(a) - order.indexOf(b));
  return sorted.map((name) => PIN_REASONS[name]?.(who) ?? name).join("; ");
}

export const indented = (lines: readonly string[]) => lines.map((line) => `  ${line}`);

/** Throws unless an operator's argument is a room ID or an alias. */
export function checkRoom(room: string): string {
  if (isRoomId(room) || /^#.*:./.test(room)) return room;
  throw new OperatorError(
    `"${room}" is not a room ID, which starts with !, or an alias, which starts with #. ` +
      'Put it in single quotes, or run "lethe rooms" for the list.',
  );
}

/** A room chooses its own name and alias, so the name is quoted and the ID always follows. */
export function roomLabel({ room_id: roomId, name, alias }: { readonly room_id: string } & Partial<Title>): string {
  const letters = [...(name ?? "")];
  const short = letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : name;
  return [short && JSON.stringify(short), alias, roomId].filter(Boolean).join(" ");
}

/** The lines of the first few. `rest` says where to find the others. */
export function someOf<T>(items: readonly T[], lines: (item: T) => string[], rest: string): string[] {
  const more = items.length - ROOMS_SHOWN;
  return [...items.slice(0, ROOMS_SHOWN).flatMap(lines), ...(more > 0 ? [`and ${more} more; ${rest}.`] : [])];
}

/** Why a room is closed, and what opens it. */
export function cureText({ kind, reasons, obstacle, command }: RoomCondition): string[] {
  const isPlain = reasons.some((reason) => ["founder", "policy_server", "unknown_version"].includes(reason));
  // A founder is in everything else too.
  const shown = reasons.includes("founder") ? ["founder"] : reasons;
  return [
    `Why: ${describePins(shown, "an erased user")}.`,
    ...(obstacle && !isPlain ? [`${obstacle}.`] : []),
    ...(kind === "replaced" ? ["It has been replaced by another room."] : []),
    ...(kind === "abandoned" ? ["No other local user is in it."] : []),
    ...(command ? [`To open it: ${command}`] : []),
  ];
}

/** The closed rooms, with those that nobody expects a new server in set apart. */
export function closedRoomsText(rooms: readonly Named<RoomCondition>[], tense: "is" | "would be"): string[] {
  const rest = tense === "is" ? '"lethe rooms" lists them all' : "--json lists them all";
  const will = tense === "is" ? "will" : "would";
  const section = (these: readonly Named<RoomCondition>[], heading: (count: number) => string, withCure: boolean) => {
    const lines = (room: Named<RoomCondition>) => [roomLabel(room), ...(withCure ? indented(cureText(room)) : [])];
    return these.length > 0 ? [heading(these.length), ...indented(someOf(these, lines, rest))] : [];
  };
  const ofKind = (...kinds: string[]) => rooms.filter(({ kind }) => kinds.includes(kind));
  const shut = [...ofKind("room").filter(({ policy }) => policy !== "redact"), ...ofKind("unknown_version")];
  const exposed = ofKind("room").filter(({ policy }) => policy === "redact");
  const unopened = shut.filter(({ obstacle }) => obstacle === null).length;
  return [
    ...section(
      shut,
      (count) => `New servers ${tense === "is" ? "cannot" : "could not"} join ${counted(count, "room")}:`,
      true,
    ),
    ...(unopened > 1 ? ['"lethe unpin --all" opens all that can be opened in place.'] : []),
    ...section(
      exposed,
      (count) => `New servers that join ${counted(count, "room")} ${will} see the user's ID (redact):`,
      true,
    ),
    ...section(
      ofKind("direct"),
      (count) => `Left as they are, since they need no new server: ${counted(count, "direct chat")}.`,
      false,
    ),
    ...section(
      ofKind("replaced", "abandoned"),
      (count) => `Replaced, or with no other local user: ${counted(count, "room")}.`,
      false,
    ),
  ];
}
