import { membershipsOf } from "../../homeserver/admin-listings.js";
import { ROOMS_AT_ONCE } from "../../rooms/background.js";
import { roomUnreadable } from "../../rooms/reader.js";
import type { Room } from "../../rooms/room.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import { hasStranger, isPending, type Memberships } from "../rooms/memberships.js";
import { refreshPins } from "../user-rooms.js";
import type { ErasureStep, StepOutcome, Subject } from "./step.js";

/** The rooms in which the user may be invited or knocking. */
async function candidates({ adminClient, roomStore }: ErasureContext, { userId, hash }: Subject): Promise<string[]> {
  const listed = adminClient && (await membershipsOf(adminClient, userId));
  if (!listed) return roomStore.roomsOf(hash);
  return [...listed].flatMap(([roomId, membership]) => (isPending(membership) ? roomId : []));
}

/** Gives the user's invitation or knock if that still stands. */
async function decline({ log }: ErasureContext, memberships: Memberships, known: Room, userId: string) {
  const pendingIn = async (room: Room) =>
    (await memberships.unwantedIn(room)).find((each) => each.userId === userId && isPending(each.event.membership));
  if (!(await pendingIn(known))) return "none";
  const room = await memberships.end(known).catch((err: unknown) => {
    log.warn({ room: known.id, err }, "An erased user's membership could not be ended");
    return known;
  });
  const left = room && (await pendingIn(room));
  if (!room || !left) return "ended";
  return hasStranger(room, left) ? "would_leak" : "stands";
}

function outcomeOf(results: readonly string[]): StepOutcome {
  const count = results.filter((result) => result === "ended").length;
  const left = results.filter((result) => result === "stands" || result === "would_leak").length;
  const later = left > 0 ? `; ${left} could not be, and no new server is let in there until it is` : "";
  return { state: "done", detail: `${count} ended${later}`, count };
}

/** A room that is missed here lets no stranger in until the same has been done. */
export function declineStep(context: ErasureContext, memberships: Memberships): ErasureStep {
  return {
    name: "decline",
    title: "Decline the user's invitations and withdraw their knocks",
    phase: "shield",
    async run(subject, signal) {
      if (!subject.local) return { state: "skipped" };
      const results: string[] = [];
      await forEachConcurrently(await candidates(context, subject), ROOMS_AT_ONCE, async (roomId) => {
        signal.throwIfAborted();
        const room = await context.rooms.open(roomId, { background: true }).catch(() => undefined);
        if (room) results.push(await decline(context, memberships, room, subject.userId));
      });
      return outcomeOf(results);
    },
  };
}

/** The last moment for it: deactivation would tell every server that is in the room. */
export function declineAgainStep(context: ErasureContext, memberships: Memberships): ErasureStep {
  const { adminClient, erasures } = context;
  return {
    name: "decline_again",
    title: "Decline the invitations that have come since",
    phase: "final",
    async run(subject, signal) {
      if ((await erasures.get(subject.hash))?.erased_on_homeserver) return { state: "skipped" };
      const results: string[] = [];
      await forEachConcurrently(await candidates(context, subject), ROOMS_AT_ONCE, async (roomId) => {
        signal.throwIfAborted();
        const room = await refreshPins(context, roomId);
        // Without the admin API, that cannot be told from a room that the whole server has left.
        if (room === "unreadable" && adminClient) throw roomUnreadable();
        if (typeof room === "object") results.push(await decline(context, memberships, room, subject.userId));
      });
      const leaks = results.filter((result) => result === "would_leak").length;
      if (leaks === 0) return outcomeOf(results);
      throw new Error(
        `${counted(leaks, "invitation")} could not be declined without naming the user to a server that joined since. ` +
          "The log names the room. To go on at that price, have a moderator withdraw it",
      );
    },
  };
}
