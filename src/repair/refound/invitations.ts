// Members of other servers are invited through the homeserver, which knows how to reach each server.
import { z } from "zod";
import { encoded, HomeserverError } from "../../homeserver/admin-client.js";
import type { Puppet } from "../../homeserver/puppet.js";
import { serverOf } from "../../matrix/ids.js";
import { MEMBER } from "../../rewrite/event-parts.js";
import { counted } from "../../util/wording.js";
import type { Job } from "./job.js";
import { remoteInvitees, stewardOf } from "./members.js";
import { isRefusal } from "./parts.js";
import { Snapshot } from "./snapshot.js";

/** An invitation is logged once the homeserver has named it, so a crash can have come between the two. */
export async function logLastInvitation(job: Job, successorId: string): Promise<void> {
  const { facts } = await job.parts.rooms.open(successorId, { fresh: true });
  const steward = stewardOf(job, await Snapshot.read(job.parts.admin, successorId));
  const invitations = [...facts.values()].filter(
    ({ membership, sender, stateKey = "" }) => membership === "invite" && sender === steward && !job.isLocal(stateKey),
  );
  await job.log(successorId, invitations.sort((a, b) => b.depth - a.depth).slice(0, 1));
}

/** Gives the event's ID. `/invite` would not. */
async function invite(puppet: Puppet, roomId: string, userId: string): Promise<string> {
  const { event_id: id } = await puppet.call({
    action: "invite a member",
    method: "PUT",
    path: encoded`/rooms/${roomId}/state/${MEMBER}/${userId}`,
    body: { membership: "invite" },
    answer: z.object({ event_id: z.string() }),
  });
  return id;
}

/** False if some are worth trying again. */
export async function inviteRemoteMembers(job: Job, successorId: string): Promise<boolean> {
  const { admin, accounts, tasks } = job.parts;
  const [old, successor] = [await Snapshot.read(admin, job.room.id), await Snapshot.read(admin, successorId)];
  const invitees = remoteInvitees(job, old, (userId) => successor.membership(userId));
  if (invitees.length === 0) return true;
  const sender = stewardOf(job, successor);
  const [refused, unreached] = [new Map<string, number>(), new Map<string, number>()];
  const count = (tally: Map<string, number>, server: string) => void tally.set(server, (tally.get(server) ?? 0) + 1);

  async function attempt(puppet: Puppet, userId: string): Promise<void> {
    job.signal?.throwIfAborted();
    if (job.isErased(userId)) return;
    const server = serverOf(userId);
    // Each try at a server that is down costs a timeout.
    if (unreached.has(server)) return count(unreached, server);
    try {
      await job.log(successorId, [{ id: await invite(puppet, successorId, userId), type: MEMBER, sender }]);
      job.report.invited++;
      job.report.to_accept++;
    } catch (error) {
      if (!(error instanceof HomeserverError) || error.status === 0) throw error;
      count(isRefusal(error) ? refused : unreached, server);
    }
  }

  await tasks.run("Inviting members of other servers", invitees.length, (advance) =>
    accounts.actAs(sender, async (puppet) => {
      for (const userId of invitees) await attempt(puppet, userId).then(() => advance());
    }),
  );
  const { warnings } = job.report;
  for (const [server, users] of refused) warnings.push(`Inviting ${counted(users, "member")} of ${server} was refused`);
  for (const [server, users] of unreached) {
    warnings.push(`${counted(users, "member")} of ${server} could not be invited for now. Repeat this to try again`);
  }
  return unreached.size === 0;
}
