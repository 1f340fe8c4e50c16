import type { ErasurePlan, ErasureReport, ErasureSummary } from "../erasure/reports.js";
import { counted } from "../util/wording.js";
import { table } from "./output.js";

const PIN_REASONS: Record<string, string> = {
  still_joined: "the user is still joined",
  founder: "the user founded it",
  power_levels: "its power levels name the user, or once did",
  join_rules: "the user set its join rules",
  other_member: "the user invited, removed or admitted another member",
  policy_server: "it uses a policy server",
};

export const describePins = (reasons: readonly string[]) => reasons.map((name) => PIN_REASONS[name] ?? name).join("; ");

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

function headline(report: ErasureReport): string {
  const observed = !report.shielded && report.state !== "lifted";
  return `${report.user_id}: ${observed ? "recorded, but NOT shielded: Lethe is in observe mode" : stateText(report)}`;
}

function pinLines({ pinned_rooms: pinned }: ErasureReport): string[] {
  if (pinned.length === 0) return [];
  const joined = pinned.filter(({ reasons }) => reasons.includes("still_joined")).length;
  const lasting = pinned.filter(({ reasons }) => reasons.some((reason) => reason !== "still_joined")).length;
  const exposed = pinned.filter(({ policy }) => policy === "redact").length;
  return [
    joined > 0 &&
      `  Still joined to ${counted(joined, "room")}. A room is pinned until the user has left it, so for the whole ` +
        "grace period unless they leave or are deactivated sooner.",
    lasting > 0 && `  Pinned for good: ${counted(lasting, "room")}. See "lethe rooms" and "lethe refound".`,
    exposed < pinned.length && `  New servers cannot join ${counted(pinned.length - exposed, "pinned room")}.`,
    exposed > 0 && `  New servers that join ${counted(exposed, "pinned room")} will see the user's ID (redact).`,
  ].filter((line) => line !== false);
}

/** The short form, for `erase` and `cancel`. */
export function outcomeText(report: ErasureReport): string[] {
  const unusual = report.steps.filter(({ state, detail }) => detail && (state === "failed" || state === "skipped"));
  const lines = unusual.map(({ title, state, detail }) =>
    state === "failed" ? `  ${title}: failed, and will be retried. ${detail}.` : `  ${detail}.`,
  );
  return [headline(report), ...lines, ...pinLines(report)];
}

export function statusText(report: ErasureReport): string[] {
  const steps = report.steps.map(({ state, title, detail }) => [
    state === "manual" ? "FOR YOU" : state,
    title + (detail ? ` (${detail})` : ""),
  ]);
  const pinned = report.pinned_rooms.map(({ room_id: roomId, reasons }) => [roomId, describePins(reasons)]);
  return [
    headline(report),
    `  Requested at ${timeOf(report.requested_at)} (source: ${report.source}). Found in ${counted(report.rooms, "room")}.`,
    ...table(steps, "    "),
    ...pinLines(report),
    ...table(pinned, "    "),
    ...report.notes.map((note) => `  ${note}`),
  ];
}

export function planText({ user_id: userId, steps }: ErasurePlan): string[] {
  return [userId, ...steps.flatMap(({ title, items }) => [`  ${title}`, ...items.map((item) => `    ${item}`)])];
}
