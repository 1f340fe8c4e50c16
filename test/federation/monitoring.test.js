// Needs promtool and Chromium. STATUS_SCREENSHOT=docs/reference/status-page.png renews the picture in the docs.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { request } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { scratchDir, startProcess } from "../support/processes.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { PYTHON } from "../support/synapse-install.js";
import { waitFor } from "../support/wait.js";

const inRepo = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url));
const read = (file) => readFileSync(inRepo(file), "utf8");
const rules = parse(read("config/prometheus-alerts.yaml")).groups.flatMap((group) => group.rules);
const queries = JSON.parse(read("config/grafana-dashboard.json")).panels.flatMap(({ targets = [] }) =>
  targets.map(({ expr }) => expr),
);

async function expectPromtool(args, input) {
  const { code, stdout, stderr } = await startProcess("promtool", args, { input }).exited;
  expect(code, stdout + stderr).toBe(0);
}

test("every alert has a case, and fires when it should", async () => {
  const cases = "test/federation/prometheus-alerts.test.yaml";
  expect(rules.filter(({ alert }) => !read(cases).includes(`alertname="${alert}"`))).toEqual([]);
  await expectPromtool(["test", "rules", inRepo(cases)]);
});

test("the dashboard's queries parse", async () => {
  const file = join(scratchDir(), "queries.yaml");
  const recorded = queries.map((expr, at) => ({ record: `panel${at}`, expr: expr.replace(/\$__\w+/g, "5m") }));
  writeFileSync(file, stringify({ groups: [{ name: "dashboard", rules: recorded }] }));
  await expectPromtool(["check", "rules", file]);
});

describe("after three erasures and a stranger's visit", () => {
  let home;
  let stranger;
  let lethe;
  let browser;
  let names;
  let erased;

  beforeAll(async () => {
    [home, stranger] = await Promise.all([startSynapse(), startSynapse()]);
    lethe = await startLethe(home, { probe: { interval: "2s" } });
    const [bob, carol] = [await home.register("bob"), await stranger.register("carol")];
    const users = [await subject(home), await subject(home), await subject(home)];
    const [open, pinned] = [await Story.open(bob, 10), await Story.open(users[1], 10)];
    await open.visit(users[0], 6);
    await pinned.join(bob);
    await lethe.erase(users[0].id, users[1].id);
    await lethe.must("erase", users[2].id, "--now", "--yes");
    await carol.join(open.id, home);
    await stranger.fullyJoined(open.id);
    await carol.scrollBack(open.id);
    await expect(carol.join(pinned.id, home)).rejects.toThrow("403");
    await waitFor("the erasure", () => lethe.metric("lethe_erasures", { state: "complete" }));
    await waitFor("the probes", async () => (await lethe.metric("lethe_probe_users", { outcome: "clean" })) === 3);
    erased = users[2];
    names = [...users.flatMap(({ traces }) => traces), "bob", "carol", open.id, pinned.id, home.name, stranger.name];

    const programs = process.env.PATH.split(delimiter).flatMap((dir) =>
      ["chromium", "chromium-browser", "google-chrome"].map((name) => join(dir, name)),
    );
    browser = await chromium.launch({ executablePath: programs.find((file) => existsSync(file)) });
  });

  afterAll(() => Promise.all([browser?.close(), lethe?.kill(), home?.close(), stranger?.close()]));

  const scrape = async () => (await request(lethe.url("metrics"), "GET", "/metrics")).text;

  async function openPage(options) {
    const page = await browser.newPage({ viewport: { width: 1060, height: 800 }, ...options });
    const [requests, complaints] = [[], []];
    page.on("request", (made) => requests.push(made.url()));
    page.on("console", (message) => complaints.push(message.text()));
    await page.goto(lethe.url("metrics"));
    const row = (label) => page.getByRole("row", { name: new RegExp(`^${label}`) });
    const figure = async (label) => Number(await row(label).getByRole("cell").last().innerText());
    return { page, requests, complaints, row, figure };
  }

  test("/metrics passes promtool's lint, starts every name with lethe_, and names nobody", async () => {
    const text = await scrape();
    await expectPromtool(["check", "metrics"], text);
    expect(text.split("\n").filter((line) => !/^(#|lethe_|$)/.test(line))).toEqual([]);
    expect(names.filter((name) => text.includes(name))).toEqual([]);
  });

  test("every metric and label value that an alert or the dashboard names exists, and every metric is documented", async () => {
    const text = await scrape();
    const series = text.split("\n");
    const selectors = [...rules.map(({ expr }) => expr), ...queries].flatMap((expr) => [
      ...expr.matchAll(/(lethe_\w+)(\{[^}]*\})?/g),
    ]);
    const missing = selectors.filter(([, name, labels = ""]) => {
      const wanted = labels.replaceAll("!=", "=").match(/\w+="[^"]*"/g) ?? [];
      return !series.some((line) => line.split(/[{ ]/)[0] === name && wanted.every((label) => line.includes(label)));
    });
    expect(selectors.length).toBeGreaterThan(40);
    expect(missing.map(([selector]) => selector)).toEqual([]);
    const declared = [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
    expect(declared.filter((name) => !read("docs/reference/monitoring.md").includes(`\`${name}\``))).toEqual([]);
  });

  test("the docs' Python script checks an export and a receipt, and fails on an edit", async () => {
    const cwd = scratchDir("auditor");
    const exported = await lethe.must("audit", "export");
    writeFileSync(join(cwd, "lethe.pub"), await lethe.must("audit", "key"));
    await lethe.must("receipt", erased.id, "--out", join(cwd, "receipt.json"));
    const [, script] = /```python\n(.*?)```/s.exec(read("docs/reference/auditing.md"));
    const check = (log) => {
      writeFileSync(join(cwd, "audit.jsonl"), log);
      return startProcess(PYTHON, ["-c", script], { cwd }).exited;
    };
    expect(await check(exported)).toMatchObject({ code: 0, stderr: "" });
    expect((await check(exported.replace('"done"', '"skipped"'))).stderr).toContain("AssertionError");
  });

  test("the status page shows the figures, loads nothing else and names nobody", async () => {
    const { page, requests, complaints, row, figure } = await openPage();
    expect(await page.locator(".badge").allInnerTexts()).toEqual(["Enforcing", "Ready"]);
    const labels = ["Grace", "Complete", "Protected rooms", "Pinned rooms, refused", "Exposures", "Refusals", "Clean"];
    expect(await Promise.all(labels.map(figure))).toEqual([2, 1, 1, 1, 0, 1, 3]);

    const [hidden, bridged] = [await figure("Hidden"), await figure("Bridged")];
    expect(hidden).toBe(await lethe.metric("lethe_events_total", { fate: "hidden" }));
    const barOf = async (label) => (await row(label).locator("rect").boundingBox()).width;
    expect((await barOf("Bridged")) / (await barOf("Hidden"))).toBeCloseTo(bridged / hidden, 1);

    expect({ requests, complaints }).toEqual({ requests: [`${lethe.url("metrics")}/`], complaints: [] });
    const html = await page.content();
    expect(names.filter((name) => html.includes(name))).toEqual([]);
    if (process.env.STATUS_SCREENSHOT) await page.screenshot({ path: process.env.STATUS_SCREENSHOT, fullPage: true });
  });

  test("the status page fits a phone, needs no script, and warns of observe mode", async () => {
    await lethe.restart({ mode: "observe" });
    const { page } = await openPage({ viewport: { width: 360, height: 700 }, javaScriptEnabled: false });
    expect(await page.getByRole("alert").innerText()).toContain("nobody is hidden");
    const overflow = await page.evaluate(() => document.documentElement.scrollWidth - window.innerWidth);
    expect(overflow).toBeLessThanOrEqual(0);
  });
});
