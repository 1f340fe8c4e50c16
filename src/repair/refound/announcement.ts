// Tells the old room where to go. Spec: Client-Server API, "Room Upgrades".
import { objectAt, stringAt } from "../../matrix/json.js";
import { POWER_LEVELS } from "../../rewrite/event-parts.js";
import { hiddenIn } from "../../rewrite/mentions.js";
import type { Room } from "../../rooms/room.js";
import type { Draft } from "../room-writer.js";
import type { Job } from "./job.js";
import type { Announcement } from "./report.js";
import { Snapshot, TOMBSTONE } from "./snapshot.js";

const MESSAGE = "m.room.message";
/** The stock text, which says nothing of why. */
const REPLACED = "This room has been replaced";
const RECENT_EVENTS = 100;

/** The homeserver pushes an event to every server in the room, and not through Lethe. */
function isKnownToAll(job: Job, room: Room, userId: string): boolean {
  const acquainted = room.subjects.get(userId)?.acquainted;
  return [...room.servers].every((server) => server === job.parts.config.server_name || acquainted?.has(server));
}

export function chooseAnnouncement(job: Job, old: Snapshot, room: Room): Announcement | null {
  // In the grace period an erased user may still be the only one who can close the room.
  const mayClose = (userId: string) =>
    job.isLocal(userId) && old.levels.maySend(userId, TOMBSTONE, "state") && isKnownToAll(job, room, userId);
  const closer = job.senderOf(old, TOMBSTONE) ?? old.ranked(mayClose)[0];
  if (closer) return { by: "tombstone", sender: closer };
  const speaker = job.senderOf(old, MESSAGE, "message");
  return speaker ? { by: "message", sender: speaker } : null;
}

/** Power levels under which ordinary members can no longer post or invite, if that is a change that `sender` may make. */
function silencing(job: Job, old: Snapshot, room: Room, sender: string): Draft[] {
  const { levels } = old;
  const floor = Math.max(50, levels.threshold("users_default") + 1);
  const tooLow = (["events_default", "invite"] as const).filter((name) => levels.threshold(name) < floor);
  const isAllowed = levels.maySend(sender, POWER_LEVELS, "state") && levels.of(sender) >= floor;
  if (!levels.content || tooLow.length === 0 || !isAllowed) return [];
  if (!hiddenIn(levels.content, job.isErased).every((userId) => isKnownToAll(job, room, userId))) return [];
  const content = { ...levels.content, ...Object.fromEntries(tooLow.map((name) => [name, floor])) };
  return [{ sender, type: POWER_LEVELS, stateKey: "", content }];
}

async function wasSaid(room: Room, body: string): Promise<boolean> {
  const recent = await room.reader.backfill(room.heads, RECENT_EVENTS);
  return recent.some((event) => stringAt(objectAt(event, "content"), "body") === body);
}

function directions(successorId: string, serverName: string): string {
  const link = `https://matrix.to/#/${encodeURIComponent(successorId)}?via=${encodeURIComponent(serverName)}`;
  return `${REPLACED} by ${successorId}. The conversation continues there: ${link}`;
}

export async function announce(job: Job, successorId: string): Promise<void> {
  const { admin, rooms, config } = job.parts;
  const old = await Snapshot.read(admin, job.room.id);
  const room = await rooms.open(old.id, { fresh: true });
  const announcement = chooseAnnouncement(job, old, room);
  if (!announcement)
    return void job.report.warnings.push("No local member may post in the old room, so it was not told");
  const { by, sender } = announcement;
  const body = directions(successorId, config.server_name);
  const draft: Draft =
    by === "tombstone"
      ? { sender, type: TOMBSTONE, stateKey: "", content: { body: REPLACED, replacement_room: successorId } }
      : { sender, type: MESSAGE, content: { msgtype: "m.notice", body } };
  const isTold = by === "tombstone" ? old.replacement === successorId : await wasSaid(room, body);
  if (!isTold && !(await job.sendOrWarn(old.id, [draft], "tell the old room"))) return;
  job.report.announcement = announcement;
  if (by === "tombstone") await job.sendOrWarn(old.id, silencing(job, old, room, sender), "quieten the old room");
}
