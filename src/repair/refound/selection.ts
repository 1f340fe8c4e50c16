// Which rooms an operator means, by an alias or by `--all`.
import { MatrixError } from "../../matrix/errors.js";
import { serverOf } from "../../matrix/ids.js";
import { CREATE } from "../../rewrite/event-parts.js";
import type { Unpinning } from "../unpin/options.js";
import { type Closed, mayPass } from "../unpin/outcome.js";
import { isAdminOf } from "./founder.js";
import type { RefoundParts } from "./parts.js";
import { Snapshot } from "./snapshot.js";

/** A closed room that `--all` leaves alone. */
export interface Skipped {
  readonly room_id: string;
  readonly reason: "direct_chat" | "can_be_unpinned" | "no_local_member" | "run_elsewhere" | "unreadable";
}

export interface Selection {
  /** Spaces first, so that the rooms in them are made with their new parents. */
  readonly rooms: string[];
  readonly skipped: Skipped[];
}

export interface ClosedRoom {
  readonly roomId: string;
  readonly isDirect: boolean;
}

/** An alias moves to the successor. Repeating a command that gives it must not refound that room in turn. */
export async function roomMeantBy(
  { journal, rooms }: RefoundParts,
  alias: string,
  resolve: () => Promise<string>,
): Promise<string> {
  const entries = [...(await journal.entries())];
  const moving = entries.find(([, entry]) => entry.stage === "moving" && entry.addresses.aliases.includes(alias));
  if (moving) return moving[0];
  const roomId = await resolve();
  const [predecessor] = entries.find(([, { successor }]) => successor === roomId) ?? [];
  if (predecessor === undefined || entries.some(([id, { stage }]) => id === roomId && stage !== "done")) return roomId;
  const { subjects } = await rooms.open(roomId, { fresh: true });
  const isClosed = [...subjects.values()].some(
    ({ user, pins }) => !user.lifted && pins.reasons.length + pins.members.length > 0,
  );
  return isClosed ? roomId : predecessor;
}

const needsSuccessor = (closed: Closed) =>
  !mayPass(closed) && closed.reason !== "remote_user_joined" && closed.reason !== "remote_members";

async function whyNot(parts: RefoundParts, unpinner: Unpinning, room: Snapshot) {
  const isLocal = (userId: string) => serverOf(userId) === parts.config.server_name;
  const locals = room.ranked((userId) => isLocal(userId) && parts.registry.find(userId)?.lifted !== false);
  if (locals.length === 0) return "no_local_member";
  const { closed } = await unpinner.plan(room.id, { reinvite: true });
  if (!closed || !needsSuccessor(closed)) return "can_be_unpinned";
  // A successor would split another community's room, and invite all its members.
  const isOurs = isLocal(room.creator) || locals.some((userId) => isAdminOf(room, userId));
  return isOurs ? undefined : "run_elsewhere";
}

/** Those of the closed rooms that only a successor can cure, and the rooms whose refounding is unfinished. */
export async function selectRooms(
  parts: RefoundParts,
  unpinner: Unpinning,
  closed: readonly ClosedRoom[],
): Promise<Selection> {
  const entries = await parts.journal.entries();
  const unfinished = [...entries].flatMap(([roomId, { stage }]) => (stage === "done" ? [] : roomId));
  const [spaces, others, skipped]: [string[], string[], Skipped[]] = [[], [], []];

  async function sort({ roomId, isDirect }: ClosedRoom): Promise<Skipped["reason"] | undefined> {
    if (isDirect) return "direct_chat";
    const room = await Snapshot.read(parts.admin, roomId);
    if (room.replacement) return undefined;
    const reason = await whyNot(parts, unpinner, room);
    if (!reason) (room.content(CREATE).type === "m.space" ? spaces : others).push(roomId);
    return reason;
  }

  const candidates = closed.filter(({ roomId }) => !entries.has(roomId));
  await parts.tasks.run("Reading closed rooms", candidates.length, async (advance) => {
    for (const candidate of candidates) {
      const reason = await sort(candidate).catch((error: unknown) => {
        if (!(error instanceof MatrixError) || error.status === 503) throw error;
        return error.status === 404 ? ("no_local_member" as const) : ("unreadable" as const);
      });
      if (reason) skipped.push({ room_id: candidate.roomId, reason });
      advance();
    }
  });
  return { rooms: [...unfinished, ...spaces, ...others], skipped };
}
