import type { Refounded } from "../repair/refound/report.js";
import type { Skipped } from "../repair/refound/selection.js";
import { counted } from "../util/wording.js";

/** How a room is shown: by its name or alias where one is known, and always by its ID. */
export type Label = (roomId: string) => string;

const WORDS = {
  done: { move: "Moved", invite: "Invited", update: "Updated", omit: "Left out", copy: "Copied", tell: "Told" },
  planned: {
    move: "Would move",
    invite: "Would invite",
    update: "Would update",
    omit: "Would leave out",
    copy: "Would copy",
    tell: "Would tell",
  },
};

const WHY_SKIPPED: Record<Skipped["reason"], string> = {
  direct_chat: "it is a direct chat",
  can_be_unpinned: 'it needs no successor. See "lethe unpin"',
  no_local_member: "no local member is left in it",
  run_elsewhere: "it was made on another server, and has no local admin. Give the room by name to refound it anyway",
  unreadable: "Lethe could not read it. Give the room by name to see why",
};

function announcementText({ announcement }: Refounded, tell: string): string | undefined {
  if (!announcement) return undefined;
  const told = `${tell} the old room where to go, with a ${announcement.by} in the name of ${announcement.sender}.`;
  return announcement.by === "tombstone" ? told : `${told} No local member may close it.`;
}

export function refoundText(report: Refounded, label: Label, tense: keyof typeof WORDS): string[] {
  const { room_id: roomId, successor, founder, moved, to_accept: toAccept, aliases, left_out: leftOut } = report;
  if (founder === null) return [`${label(roomId)} was already replaced by ${successor}. Nothing has changed.`];
  const { move, invite, update, omit, copy, tell } = WORDS[tense];
  const details = [
    moved > 0 && `${move} ${counted(moved, "local member")}.`,
    toAccept > 0 && `${invite} ${counted(toAccept, "member")}, who must accept.`,
    aliases.length > 0 && `${move} the ${aliases.length === 1 ? "alias" : "aliases"} ${aliases.join(", ")}.`,
    ...report.updated_rooms.map((id) => `${update} ${label(id)}, which pointed at the old room.`),
    ...report.stale_rooms.map(
      (id) => `${label(id)} still points at the old room. Ask one of its admins to change that.`,
    ),
    report.scrubbed.length > 0 && `${copy}, less an erased user's ID and name: ${report.scrubbed.join(", ")}.`,
    leftOut.length > 0 && `${omit}, as an erased user wrote them or is named in them: ${leftOut.join(", ")}.`,
    announcementText(report, tell),
    ...report.warnings.map((warning) => `Warning: ${warning}.`),
  ];
  const verb = tense === "done" ? "is" : "would be";
  return [
    `${label(roomId)} ${verb} replaced by ${successor ?? "a new room"}, founded by ${founder}.`,
    ...details.flatMap((line) => (line ? `  ${line}` : [])),
  ];
}

/** What the operator could still do about a plan. */
export function adviceText(plans: readonly Refounded[]): string[] {
  const losesDetail = plans.some((plan) => plan.left_out.some((type) => /^m\.room\.(name|topic|avatar)$/.test(type)));
  return losesDetail ? ['To keep a name, topic or avatar that an erased user set, use "room_details: keep".'] : [];
}

export function skippedText({ room_id: roomId, reason }: Skipped, label: Label): string {
  return `${label(roomId)} is left alone: ${WHY_SKIPPED[reason]}.`;
}
