import { createHash } from "node:crypto";
import type { StoreFigures } from "../audit/store-gauges.js";

export interface Status {
  readonly mode: "enforce" | "observe";
  readonly problems: readonly string[];
  /** Undefined while the store cannot be read. */
  readonly figures: StoreFigures | undefined;
  readonly events: Readonly<Record<string, number>>;
  readonly refusals: number;
  readonly blocks: number;
  /** In seconds. Undefined if the homeserver is not polled. */
  readonly pollAge: number | undefined;
  /** Why the homeserver refuses the admin token, if it does. Lethe stays ready: the shield needs no token. */
  readonly tokenProblem?: string | undefined;
  readonly uptime: number;
}

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --text: #1c2128; --soft: #57606a; --line: #d8dee4;
  --bar: #3867b5; --good: #17692f; --warn: #855800; --bad: #b9202c }
@media (prefers-color-scheme: dark) { :root { --page: #14171c; --card: #1e232a; --text: #e6eaef; --soft: #a3adb8;
  --line: #39414b; --bar: #79a6f0; --good: #63d37f; --warn: #e6b54a; --bad: #ff8f8a } }
body { margin: 0 auto; max-width: 64rem; padding: 1.5rem 1rem; background: var(--page); color: var(--text);
  font: 1rem/1.45 system-ui, sans-serif }
header { display: flex; flex-wrap: wrap; gap: .5rem .75rem; align-items: center }
h1 { margin: 0 auto 0 0; font-size: 1.6rem } h2 { margin: 0 0 .5rem; font-size: 1.05rem }
.badge { padding: .15rem .8rem; border: 2px solid; border-radius: 1rem; font-weight: 600 }
.good { color: var(--good) } .warn { color: var(--warn) } .bad { color: var(--bad) }
main { display: grid; gap: 1rem; margin: 1rem 0; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)) }
section, .notice { padding: 1rem 1.25rem; background: var(--card); border: 1px solid var(--line); border-radius: .5rem }
.wide, .notice { grid-column: 1 / -1; margin: 0 } .notice { border-color: currentColor }
table { width: 100%; border-collapse: collapse } tr + tr { border-top: 1px solid var(--line) }
th { padding: .35rem 1rem .35rem 0; text-align: left; font-weight: 500 }
td { text-align: right; font-weight: 600; font-variant-numeric: tabular-nums; white-space: nowrap }
small, footer { color: var(--soft); font-size: .85rem; font-weight: 400 } small { display: block }
.bar { width: 55%; padding-right: 1rem } svg { display: block; width: 100%; height: 1.1rem; fill: var(--bar) }
a { color: var(--bar) }`;

const STYLE_HASH = createHash("sha256").update(STYLE).digest("base64");
export const STATUS_PAGE_POLICY = `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; img-src data:; frame-ancestors 'none'`;

const MEANINGS: Record<string, string> = {
  shielded: "Hidden from strangers; nothing more is planned",
  grace: "Hidden; deletion waits for the grace period",
  running: "Deletion has begun",
  manual: "Steps are left for the operator",
  complete: "Every step is done",
  lifted: "Cancelled or reactivated",
  hidden: "By or about an erased user; a stand-in was served",
  bridged: "A local member's event, re-linked or scrubbed",
  stranded: "Another server's event that cannot be placed",
  redacted: "Served without its content",
  relayed: "Another server's message, passed on under a pseudonym",
  withheld: "Left out, since no stand-in could be signed",
};

const asText = (text: string) => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
const amount = (count: number) => count.toLocaleString("en");
const capital = (word: string) => word.charAt(0).toUpperCase() + word.slice(1);

function span(seconds: number): string {
  const units = [["day", 86_400] as const, ["hour", 3600] as const, ["minute", 60] as const];
  const [unit, size] = units.find(([, length]) => seconds >= 2 * length) ?? ["second", 1];
  const count = Math.max(0, Math.floor(seconds / size));
  return `${amount(count)} ${unit}${count === 1 ? "" : "s"}`;
}

const ago = (time: number) => `${span((Date.now() - time) / 1000)} ago`;

interface Row {
  readonly label: string;
  readonly value: number | string;
  readonly note?: string | undefined;
  /** How to colour a count above 0. */
  readonly tone?: "warn" | "bad";
  /** The length of its bar, from 0 to 1. */
  readonly share?: number;
}

function renderRow({ label, value, note, tone, share }: Row): string {
  // The smallest count still shows, however large the largest is.
  const width = share ? Math.max(share * 100, 0.5).toFixed(1) : 0;
  const bar = `<td class="bar"><svg aria-hidden="true"><rect width="${width}%" height="100%" rx="2"/></svg></td>`;
  const heading = `<th scope="row">${asText(label)}${note ? `<small>${asText(note)}</small>` : ""}</th>`;
  const shown = typeof value === "number" ? amount(value) : asText(value);
  return `<tr>${heading}${share === undefined ? "" : bar}<td${tone && value ? ` class="${tone}"` : ""}>${shown}</td></tr>`;
}

function section(id: string, title: string, rows: readonly Row[], wide = false): string {
  const table = `<table aria-labelledby="${id}">${rows.map(renderRow).join("\n")}</table>`;
  return `<section${wide ? ' class="wide"' : ""}><h2 id="${id}">${title}</h2>${table}</section>`;
}

function countRows(counts: Readonly<Record<string, number>>): (Row & { value: number })[] {
  return Object.entries(counts).map(([name, value]) => ({ label: capital(name), value, note: MEANINGS[name] }));
}

function storeSections({ erasures, rooms, probes, ...figures }: StoreFigures): string[] {
  const { requestedAt } = figures.oldest;
  return [
    section("erasures", "Erasures by state", countRows(erasures)),
    section("rooms", "Rooms and exposures", [
      { label: "Exposures", value: figures.exposures, tone: "bad", note: "A stranger was given an erased user's ID" },
      { label: "Protected rooms", value: rooms.protected, note: "Every erased user can be hidden" },
      {
        label: "Pinned rooms, refused",
        value: rooms.refuse + rooms.defer,
        tone: "warn",
        note: "Strangers cannot join",
      },
      {
        label: "Pinned rooms, redacted",
        value: rooms.redact,
        tone: "warn",
        note: "Strangers get the ID, not the content",
      },
      { label: "Stranded messages", value: figures.stranded, note: "Missing from a stranger's scrollback" },
      {
        label: "Oldest unfinished erasure",
        value: requestedAt === null ? "none" : ago(requestedAt),
        note: "When it was requested",
      },
    ]),
    section("probe", "Erased users by latest probe", [
      { label: "Clean", value: probes.clean ?? 0 },
      { label: "Leak", value: probes.leak ?? 0, tone: "bad" },
      { label: "Invalid hash or signature", value: probes.invalid ?? 0, tone: "bad" },
      { label: "Exposed in a pinned room", value: probes.exposed ?? 0, tone: "warn" },
      { label: "Incomplete", value: probes.incomplete ?? 0, tone: "warn" },
      { label: "Not probed yet", value: probes.unprobed ?? 0 },
    ]),
  ];
}

function healthSection({ figures, pollAge, ...status }: Status): string {
  const lastProbe = figures?.lastProbeRun ? ago(figures.lastProbeRun) : "never";
  return section("health", "Health", [
    { label: "Running for", value: span(status.uptime) },
    { label: "Last poll of the homeserver", value: pollAge === undefined ? "no admin token" : `${span(pollAge)} ago` },
    { label: "Last scheduled probe", value: figures ? lastProbe : "unknown" },
    { label: "Audit log records", value: figures?.auditRecords ?? "unknown" },
    { label: "Refusals since the start", value: status.refusals },
    { label: "Last-check blocks since the start", value: status.blocks, tone: "bad" },
  ]);
}

function fateChart({ events, mode }: Status): string {
  const most = Math.max(1, ...Object.values(events));
  const rows = countRows(events).map((row) => ({ ...row, share: row.value / most }));
  const title = mode === "observe" ? "Events that would have been changed" : "Events by fate";
  return section("fates", `${title}, since the start`, rows, true);
}

export function renderStatusPage(status: Status): string {
  const { figures, problems } = status;
  const observing = status.mode === "observe";
  const notice = (tone: string, text: string) => `<p class="notice ${tone}" role="alert">${asText(text)}</p>`;
  const parts = [
    ...problems.map((problem) => notice("bad", problem)),
    ...(status.tokenProblem ? [notice("bad", status.tokenProblem)] : []),
    ...(figures ? [] : [notice("bad", "The store's figures cannot be read.")]),
    ...(observing ? [notice("warn", "Observe mode: answers are forwarded unchanged, so nobody is hidden.")] : []),
    fateChart(status),
    ...(figures ? storeSections(figures) : []),
    healthSection(status),
  ];
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Lethe status</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<header>
<h1>Lethe</h1>
<span id="mode" class="badge ${observing ? "warn" : "good"}">${observing ? "Observing" : "Enforcing"}</span>
<span id="ready" class="badge ${problems.length > 0 ? "bad" : "good"}">${problems.length > 0 ? "Not ready" : "Ready"}</span>
</header>
<main>
${parts.join("\n")}
</main>
<footer>As of ${new Date().toISOString().slice(0, 19).replace("T", " ")} UTC. Counts since the start are this replica's.
<a href="metrics">Metrics</a></footer>
</body>
</html>
`;
}
