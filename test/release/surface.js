// Lists what a running Lethe offers, a line for each thing, by using it. The same code lists a release and checks it.
import { waitFor } from "../support/wait.js";

const CLIENT = "/_lethe/client/v1";
const sorted = (lines) => [...new Set(lines)].sort();

/** Each field by its path, with its type unless it is null. */
export function fieldsOf(label, value, path = "") {
  const type = Array.isArray(value) ? "array" : typeof value;
  const own = path === "" ? [] : [`${label} ${path}${value === null ? "" : ` (${type})`}`];
  if (type === "array") return [...own, ...value.flatMap((item) => fieldsOf(label, item, `${path}[]`))];
  if (type !== "object" || value === null) return own;
  return [...own, ...Object.entries(value).flatMap(([key, inner]) => fieldsOf(label, inner, `${path}.${key}`))];
}

/** The lines of `released` that are not in `current`. A field that was null may since have a value. */
export function missingFrom(current, released) {
  const present = new Set(current.flatMap((line) => [line, line.replace(/ \(\w+\)$/, "")]));
  return released.filter((line) => !present.has(line));
}

/** Commands, flags and their choices, from `--help`. */
export async function commandsOf(lethe, words = []) {
  const command = ["lethe", ...words].join(" ");
  const { stdout } = await lethe.run(...words, "--help");
  if (!stdout.startsWith(`Usage: ${command} `)) return [];
  const entries = (heading) => new RegExp(`^${heading}:\\n((?: .*\\n)+)`, "m").exec(stdout)?.[1].split(/^ {2}(?=\S)/m);
  const lines = [command];
  for (const option of entries("Options")?.slice(1) ?? []) {
    const [term] = option.split(/ {2,}|\n/);
    const value = term.includes("<") ? " VALUE" : "";
    const flags = term.match(/(?<=^| )--?[\w-]+/g);
    const choices = /\(choices:((?:\s+"[^"]+",?)+)/.exec(option)?.[1].match(/[\w-]+/g) ?? [];
    lines.push(...flags.map((flag) => `${command} ${flag}${value}`));
    lines.push(...choices.map((choice) => `${command} ${flags.at(-1)}=${choice}`));
  }
  for (const entry of entries("Commands")?.slice(1) ?? []) {
    const [name] = entry.split(/[\s|]/);
    if (name !== "help") lines.push(...(await commandsOf(lethe, [...words, name])));
  }
  return sorted(lines);
}

const scrape = async (lethe) => (await lethe.ask("metrics", "GET", "/metrics")).text;

/** Metrics with their types, their sets of labels, and each label's values. Statuses depend on the traffic. */
export async function metricsOf(lethe) {
  const lines = (await scrape(lethe)).split("\n").flatMap((line) => {
    if (line.startsWith("# TYPE ")) return line.slice("# TYPE ".length);
    const [, name, labels = ""] = /^(\w+)(?:\{(.*)\})? /.exec(line) ?? [];
    if (!name) return [];
    const pairs = [...labels.matchAll(/(\w+)="[^"]*"/g)];
    const values = pairs.filter(([, label]) => label !== "status").map(([pair]) => `${name} ${pair}`);
    return [`${name}{${sorted(pairs.map(([, label]) => label))}}`, ...values];
  });
  return sorted(lines);
}

async function requestsByEndpoint(lethe) {
  const counts = new Map();
  const series = /^lethe_requests_total\{.*endpoint="(\w+)".*\} (\d+)$/gm;
  for (const [, endpoint, count] of (await scrape(lethe)).matchAll(series)) {
    counts.set(endpoint, (counts.get(endpoint) ?? 0) + Number(count));
  }
  return counts;
}

/** Each of `requests` ("GET /path") with the endpoint that the federation listener counts it as. */
export async function federationRoutesOf(lethe, origin, requests) {
  const lines = [];
  for (const line of requests) {
    const [method, target] = line.split(" ");
    const before = await requestsByEndpoint(lethe);
    await lethe.federation(origin, method, target, method === "GET" ? undefined : {});
    const risen = async () => [...(await requestsByEndpoint(lethe))].find(([name, n]) => n > (before.get(name) ?? 0));
    const [endpoint] = await waitFor(`${line} to be counted`, risen, { timeout: 10_000, interval: 10 });
    lines.push(`${method} ${target} ${endpoint}`);
  }
  return lines;
}

/** The client and metrics listeners' routes, each with its status, its media type and its JSON fields. */
export async function otherRoutesOf(lethe, { users, consentLink }) {
  const lines = [];
  async function visit(listener, method, target, options) {
    const { status, headers, json } = await lethe.ask(listener, method, target, options);
    const label = `${listener} ${method} ${target.split("?")[0]}`;
    lines.push(`${label} ${status} ${headers["content-type"]?.split(";")[0] ?? "-"}`, ...fieldsOf(label, json ?? {}));
  }
  for (const target of ["/", "/metrics", "/healthz", "/readyz"]) await visit("metrics", "GET", target);

  const asBob = { token: users.bob };
  await visit("client", "GET", `${CLIENT}/consent`, asBob);
  await visit("client", "GET", consentLink);
  await visit("client", "POST", consentLink, { body: `choice=agree&version=${lethe.config.consent.version}` });
  await visit("client", "POST", `${CLIENT}/export`, { token: users.wendy });
  // Bob asked for his before the store was written out.
  const isReady = async () => (await lethe.ask("client", "GET", `${CLIENT}/export`, asBob)).json.state === "ready";
  await waitFor("the export", isReady, { timeout: 30_000 });
  await visit("client", "GET", `${CLIENT}/export`, asBob);
  await visit("client", "GET", `${CLIENT}/export/download`, asBob);
  await visit("client", "GET", "/_matrix/client/versions");
  await visit("client", "POST", "/_matrix/client/v3/account/deactivate", { ...asBob, body: { erase: true } });
  await visit("client", "POST", "/_matrix/client/v3/createRoom", { token: users.uma, body: {} });
  return sorted(lines);
}

/** The fields of every admin route's answer. */
export async function adminFieldsOf(lethe, { users, rooms }) {
  const calls = [
    ["GET", "settings"],
    ["GET", "status"],
    ["POST", "status", { user_id: users.alice }],
    ["POST", "status", { user_id: users.dora }],
    ["POST", "plan", { user_ids: [users.uma], together_with: [] }],
    ["POST", "erase", { user_ids: [users.alice], now: false }],
    ["POST", "erase", { user_ids: [users.erin] }],
    ["POST", "cancel", { user_id: users.erin }],
    ["GET", "rooms?refresh=true"],
    ["POST", "rooms/policy", { room_id: rooms.pinned, policy: "redact" }],
    ["POST", "rooms/refound", { room_id: rooms.replaced }],
    ["POST", "probe", { user_id: users.alice, rooms: [rooms.pinned], max_events: 100 }],
    ["POST", "receipt", { user_id: users.alice }],
    ["POST", "receipt", { user_id: users.dora }],
  ];
  const lines = [];
  for (const [method, route, body] of calls) {
    lines.push(...fieldsOf(`${method} /_lethe/v1/${route.split("?")[0]}`, await lethe.admin(method, route, body)));
  }
  return sorted(lines.filter(isFixedName));
}

/** The fields that each command prints with `--json`, but for `move-store`, which needs PostgreSQL. */
export async function commandFieldsOf(lethe, { users, rooms, auditKey, receiptFile }) {
  const commands = [
    ["audit checkpoint"],
    ["audit key"],
    ["audit verify"],
    ["check"],
    ["consent status"],
    ["consent status", users.bob],
    ["consent remind", "--again"],
    ["erase", users.uma, "--dry-run"],
    ["erase", users.alice, users.erin, "--yes"],
    ["cancel", users.erin],
    ["export", users.bob, "--out", "bob.zip"],
    ["probe", users.alice, "--room", rooms.pinned, "--events", "100"],
    ["receipt", users.alice],
    ["receipt verify", receiptFile, "--key", auditKey],
    ["receipt verify", receiptFile, "--key", auditKey, "--user", users.bob],
    ["refound", rooms.replaced],
    ["rooms"],
    ["rooms", rooms.pinned, "--policy", "redact"],
    ["status"],
    ["status", users.alice],
  ];
  const lines = [];
  for (const [command, ...args] of commands) {
    lines.push(...fieldsOf(command, await lethe.json(...command.split(" "), ...args)));
  }
  const exported = await lethe.run("audit", "export", "--json");
  for (const line of exported.stdout.trim().split("\n")) lines.push(...fieldsOf("audit export", JSON.parse(line)));
  return sorted(lines.filter(isFixedName));
}

/** A probe's `answers` is keyed by whichever endpoints happened to answer. */
const isFixedName = (line) => !line.includes(".answers.");
