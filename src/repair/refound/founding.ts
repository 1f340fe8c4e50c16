// Until members are moved in, only its founder is in a successor. So one that is not finished is deleted, not repaired.
import { z } from "zod";
import { HomeserverError } from "../../homeserver/admin-client.js";
import { deletionStatuses, holdsRoom, lastEvent, startDeletion } from "../../homeserver/admin-rooms.js";
import { objectAt, stringAt } from "../../matrix/json.js";
import type { RoomVersion } from "../../matrix/room-versions.js";
import { CREATE, settingKeys } from "../../rewrite/event-parts.js";
import type { State } from "../../rewrite/kept-state.js";
import { poll } from "../acceptance.js";
import type { Job } from "./job.js";
import type { Attempt } from "./journal.js";
import { bans } from "./members.js";
import { isRefusal } from "./parts.js";
import type { Snapshot } from "./snapshot.js";
import { successorOf } from "./successor.js";

/** How long the homeserver may still be at work on a request whose answer was lost. */
const CREATION_MS = 5000;
const DELETION_MS = 60_000;
/** By default Synapse lets a user create ten rooms, and then one a minute. */
const CREATING = "Creating a room, as the rate limit allows";

export interface Blueprint {
  readonly founder: string;
  readonly version: RoomVersion;
  readonly state: readonly State[];
}

/** Makes the successor, with the old room's state and bans. If that fails, nothing is left of it. */
export async function found(job: Job, old: Snapshot, { founder, version, state }: Blueprint): Promise<string> {
  const { admin, accounts, journal, tasks } = job.parts;
  const last = version.roomIdIsCreateHash ? undefined : await lastEvent(admin, old.id);
  const predecessor = { room_id: old.id, ...(last && { event_id: last.event_id }) };
  const settings = state.filter((event) => settingKeys(event));
  const body = successorOf(old, { founder, version, predecessor, settings, isErased: job.isErased });
  const rest = state.filter((event) => !settingKeys(event)).map((event) => ({ ...event, sender: founder }));

  return accounts.actAs(founder, async (puppet) => {
    const attempt = { founder, earlierRooms: await admin.joinedRooms(founder) };
    await journal.write(old.id, { stage: "founding", successor: null, attempt });
    try {
      const answer = z.object({ room_id: z.string() });
      const call = { action: "create the new room", method: "POST", path: "/createRoom", body, answer } as const;
      const { room_id: successor } = await tasks.run(CREATING, null, () =>
        puppet.call({ ...call, signal: job.signal }),
      );
      await logCreation(job, successor);
      await journal.write(old.id, { stage: "founding", successor, attempt });
      await job.send(successor, [...bans(job, old, founder), ...rest], "Copying bans and settings");
      return successor;
    } catch (error) {
      // If this fails too, the journal still has the attempt, and the next run clears it up.
      await discard(job, isRefusal(error) ? 0 : CREATION_MS).catch(() => {});
      throw error;
    }
  });
}

async function logCreation(job: Job, roomId: string): Promise<void> {
  const { admin, rooms } = job.parts;
  // By the homeserver's clock the room may not have begun yet, and then cannot be found by time.
  const hints = [(await lastEvent(admin, roomId))?.event_id ?? ""];
  const { facts } = await rooms.open(roomId, { fresh: true, hints });
  await job.log(
    roomId,
    [...facts.values()].sort((a, b) => a.depth - b.depth),
  );
}

/** Deletes what an unfinished founding has left, if anything. */
export async function discard(job: Job, patience = CREATION_MS): Promise<void> {
  const { journal } = job.parts;
  const entry = await journal.read(job.room.id);
  if (entry?.stage !== "founding" || job.signal?.aborted) return;
  const successor = entry.successor ?? (await findUnrecorded(job, entry.attempt, patience));
  if (successor !== undefined) {
    // A room that was only half made may not be readable.
    if (entry.successor === null) await logCreation(job, successor).catch(() => {});
    await journal.write(job.room.id, { ...entry, successor });
    await deleteRoom(job, successor);
  }
  await journal.forget(job.room.id);
}

async function findUnrecorded({ parts, room }: Job, { founder, earlierRooms }: Attempt, patience: number) {
  const seen = new Set(earlierRooms);
  let successor: string | undefined;
  const look = async () => {
    for (const roomId of (await parts.admin.joinedRooms(founder)).filter((id) => !seen.has(id))) {
      seen.add(roomId);
      const create = (await parts.admin.roomState(roomId, CREATE))?.find(({ type }) => type === CREATE);
      const predecessor = stringAt(objectAt(create?.content, "predecessor"), "room_id");
      if (create?.sender === founder && predecessor === room.id) successor = roomId;
    }
    return successor !== undefined;
  };
  if (!(await look())) await poll(look, patience);
  return successor;
}

async function deleteRoom({ parts: { admin } }: Job, roomId: string): Promise<void> {
  const isRunning = (status: string) => !["complete", "failed"].includes(status);
  const isBeingDeleted = async () => (await deletionStatuses(admin, roomId)).some(isRunning);
  const isGone = async () => !(await holdsRoom(admin, roomId));
  if (await isGone()) return;
  if (!(await isBeingDeleted())) await startDeletion(admin, roomId);
  if (!(await poll(isGone, DELETION_MS))) throw new HomeserverError(0, "it took too long", "delete an unfinished room");
}
