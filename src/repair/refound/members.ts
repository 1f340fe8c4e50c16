import { type JsonObject, stringAt } from "../../matrix/json.js";
import { JOIN_RULES, MEMBER } from "../../rewrite/event-parts.js";
import type { Draft } from "../room-writer.js";
import type { Job } from "./job.js";
import { refusal } from "./parts.js";
import { Snapshot } from "./snapshot.js";

/** `kind` marks a guest. The rest of a join says how the user got in, which can name an erased user. */
const PROFILE_KEYS = ["displayname", "avatar_url", "kind"];

/** A user's membership of the successor. */
type MembershipOf = (userId: string) => string | undefined;

function change(sender: string, userId: string, membership: string, profile: JsonObject = {}): Draft {
  return { sender, type: MEMBER, stateKey: userId, content: { ...profile, membership } };
}

function profileOf(job: Job, old: Snapshot, userId: string): JsonObject {
  const values = PROFILE_KEYS.map((key) => [key, stringAt(old.content(MEMBER, userId), key)] as const);
  return Object.fromEntries(values.flatMap(([key, text]) => (text && !job.namesErased(text) ? [[key, text]] : [])));
}

/** Reasons are not copied: they may be an erased user's words, or about them. */
export function bans(job: Job, old: Snapshot, founder: string): Draft[] {
  const banned = old.members("ban").filter((userId) => userId !== founder && !job.namesErased(userId));
  return banned.map((userId) => change(founder, userId, "ban"));
}

/** Joins for the local members, and invitations for the invited local users. Nobody who has left is brought back. */
export function localMoves(job: Job, old: Snapshot, inviter: string, membershipOf: MembershipOf): Draft[] {
  const isPublic = old.content(JOIN_RULES).join_rule === "public";
  return old
    .members("join", "invite")
    .filter(job.mayActFor)
    .flatMap((userId) => {
      const profile = profileOf(job, old, userId);
      const invitation = change(inviter, userId, "invite", profile);
      const join = change(userId, userId, "join", profile);
      const now = membershipOf(userId);
      if (old.membership(userId) === "invite") return now === undefined ? [invitation] : [];
      if (now !== undefined) return now === "invite" ? [join] : [];
      return isPublic ? [join] : [invitation, { ...join, withPrevious: true }];
    });
}

export function countMoves({ report }: Job, moves: readonly Draft[]): void {
  const those = (membership: string) => moves.filter(({ content }) => content.membership === membership).length;
  report.moved += those("join");
  report.invited += those("invite");
  report.to_accept += those("invite") - moves.filter(({ withPrevious }) => withPrevious).length;
}

export function remoteInvitees(job: Job, old: Snapshot, membershipOf: MembershipOf): string[] {
  const isOwed = (userId: string) => !job.isLocal(userId) && !job.isErased(userId) && !membershipOf(userId);
  return old.members("join", "invite").filter(isOwed);
}

/** Its founder, unless they have left it since an earlier run. */
export function stewardOf(job: Job, successor: Snapshot): string {
  const members = successor.ranked(job.mayActFor);
  const steward = members.includes(successor.creator) ? successor.creator : members[0];
  if (steward === undefined) throw refusal("No local member is left in the new room");
  return steward;
}

export async function moveLocalMembers(job: Job, successorId: string): Promise<void> {
  const { admin } = job.parts;
  const [old, successor] = [await Snapshot.read(admin, job.room.id), await Snapshot.read(admin, successorId)];
  const moves = localMoves(job, old, stewardOf(job, successor), (userId) => successor.membership(userId));
  await job.send(successorId, moves, "Moving local members");
  countMoves(job, moves);
}
