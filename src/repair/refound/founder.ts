import { Puppet } from "../../homeserver/puppet.js";
import { POWER_LEVELS } from "../../rewrite/event-parts.js";
import type { Job } from "./job.js";
import { refusal } from "./parts.js";
import { type Snapshot, TOMBSTONE } from "./snapshot.js";

/** Whether the user runs the room. In version 12 an admin who is no creator may not send a tombstone. */
export function isAdminOf({ levels }: Snapshot, userId: string): boolean {
  return [TOMBSTONE, POWER_LEVELS].some((type) => levels.maySend(userId, type, "state"));
}

async function isUsable({ parts }: Job, userId: string): Promise<boolean> {
  const account = await parts.admin.account(userId);
  return account !== undefined && !account.deactivated && !account.locked;
}

/** A founder has all the power, so no member becomes one who was not an admin, unless the operator says so. */
export async function chooseFounder(job: Job, old: Snapshot, wanted: string | undefined): Promise<string> {
  for (const userId of wanted ? [] : old.ranked((id) => job.mayActFor(id) && isAdminOf(old, id))) {
    if (await isUsable(job, userId)) return userId;
  }
  const founder = wanted ?? (await Puppet.adminUserId(job.parts.admin));
  if (!job.mayActFor(founder)) throw refusal("The new founder must be a local user who is not erased");
  if (!(await isUsable(job, founder))) {
    throw refusal("The new founder's account does not exist, or is locked or deactivated");
  }
  return founder;
}
