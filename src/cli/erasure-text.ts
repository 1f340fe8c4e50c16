import type { CancelAnswer, ErasureAnswer, PlanAnswer, StatusAnswer } from "../admin/erasure-routes.js";
import type { ErasureSummary } from "../erasure/reports.js";
import { counted } from "../util/wording.js";
import { table } from "./output.js";
import { closedRoomsText, indented, roomLabel, someOf } from "./room-text.js";

export { describePins } from "./room-text.js";

const timeOf = (iso: string | null) => (iso ?? "").replace("T", " ").replace(/\.\d+Z$/, " UTC");

export function stateText({ state, due_at: dueAt, finished_at: finishedAt }: ErasureSummary): string {
  switch (state) {
    case "shielded":
      return "shielded; nothing will be deleted";
    case "grace":
      return Date.parse(dueAt ?? "") <= Date.now()
        ? "shielded; the irreversible steps are due"
        : `shielded; the irreversible steps begin at ${timeOf(dueAt)}, unless cancelled`;
    case "running":
      return "shielded; the irreversible steps are under way";
    case "manual":
      return "shielded; steps are left for you";
    case "complete":
      return `shielded; complete since ${timeOf(finishedAt)}`;
    case "lifted":
      return `not shielded; lifted at ${timeOf(finishedAt)}`;
  }
}

function headline(report: ErasureAnswer): string {
  const observed = !report.shielded && report.state !== "lifted";
  return `${report.user_id}: ${observed ? "recorded, but NOT shielded: Lethe is in observe mode" : stateText(report)}`;
}

function rejoinLines({ rejoins }: ErasureAnswer): string[] {
  if (rejoins.length === 0) return [];
  const lines = rejoins.map((room) => {
    const now = room.still_joined ? "still joined, until Lethe's next turn" : "no longer joined";
    return `${roomLabel(room)}: ${counted(room.times, "time")}; ${now}`;
  });
  return [
    `Joined to ${counted(rejoins.length, "room")} again since the erasure, perhaps by a bridge. Lethe ends each such join, ` +
      "waiting longer each time. Remove the user from the bridge.",
    ...indented(lines),
  ];
}

function roomLines(report: ErasureAnswer): string[] {
  const joined = report.pinned_rooms.filter(({ reasons }) => reasons.includes("still_joined")).length;
  const until = report.state === "grace" ? ", until they leave or the grace period ends" : "";
  const canCancel = report.state === "grace" && report.rooms_left > 0;
  return indented([
    ...(canCancel ? [`Taken out of ${counted(report.rooms_left, "room")}. "lethe cancel" would undo that.`] : []),
    ...(joined > 0 ? [`Still joined to ${counted(joined, "room")}${until}.`] : []),
    ...rejoinLines(report),
    ...closedRoomsText(report.closed_rooms, "is"),
  ]);
}

/** The short form, for `erase`. */
export function outcomeText(report: ErasureAnswer): string[] {
  const lines = report.steps.flatMap(({ name, title, state, detail }) => {
    if (state === "failed") return `${title}: failed, and will be retried. ${detail}.`;
    if (name === "lock" && state === "done") return "The account is locked.";
    if (name === "lock" && state === "manual") return `The account is NOT locked. ${detail}.`;
    return state === "skipped" && detail ? `${detail}.` : [];
  });
  return [headline(report), ...indented(lines), ...roomLines(report)];
}

export function cancelText(report: CancelAnswer): string[] {
  if (!report.restored) return outcomeText(report);
  const { unlocked, lock_problem: lockProblem, rooms } = report.restored;
  const short = rooms.filter(({ problems }) => problems.length > 0);
  const whole = rooms.length - short.length;
  return [
    headline(report),
    ...indented([
      ...(unlocked ? ["The account is unlocked."] : []),
      ...(lockProblem ? [`The account is still locked: ${lockProblem}`] : []),
      ...(whole > 0 ? [`Membership and power are as before in ${counted(whole, "room")}.`] : []),
      ...(short.length > 0 ? [`Not everything could be given back in ${counted(short.length, "room")}:`] : []),
      ...indented(short.flatMap((room) => [roomLabel(room), ...indented(room.problems.map((text) => `${text}.`))])),
    ]),
  ];
}

export function statusText(report: StatusAnswer): string[] {
  const steps = report.steps.map(({ state, title, detail }) => [
    state === "manual" ? "FOR YOU" : state,
    title + (detail ? ` (${detail})` : ""),
  ]);
  return [
    headline(report),
    `  Requested at ${timeOf(report.requested_at)} (source: ${report.source}). Found in ${counted(report.rooms, "room")}.`,
    ...table(steps, "    "),
    ...roomLines(report),
    ...indented(report.notes),
    ...(report.admin_token_problem ? [report.admin_token_problem] : []),
  ];
}

export function planText(plan: PlanAnswer): string[] {
  const { steps, opened_rooms: opened, unread_rooms: unread } = plan;
  return [
    plan.user_id,
    ...indented([
      ...steps.flatMap(({ title, items }) => [title, ...indented(items)]),
      ...(opened.length > 0
        ? [`Lethe would take the user out of ${counted(opened.length, "room")} at once, to keep new servers coming:`]
        : []),
      ...indented(someOf(opened, (room) => [roomLabel(room)], "--json lists them all")),
      ...closedRoomsText(plan.closed_rooms, "would be"),
      ...(unread > 0 ? [`${counted(unread, "room")} could not be read, and may close too.`] : []),
    ]),
  ];
}
