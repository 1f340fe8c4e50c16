import { Gauge } from "prom-client";
import { expect, onTestFinished, test } from "vitest";
import { createMetricsListener } from "../../../src/admin/metrics-listener.ts";
import { createRecorder } from "../../../src/audit/audited-recorder.ts";
import { Metrics } from "../../../src/audit/metrics.ts";
import { openScratchDb } from "../../../src/store/store.ts";
import { logOn } from "./log-cases.js";

async function setUp(mode = "enforce") {
  const [metrics, audit] = [new Metrics(), logOn(await openScratchDb())];
  onTestFinished(() => audit.db.destroy());
  const lines = async () => (await metrics.registry.metrics()).split("\n");
  return { metrics, audit, lines, recorder: createRecorder(metrics, audit, mode) };
}

test("series start at 0", async () => {
  const { metrics, lines } = await setUp();
  metrics.declareEndpoints(["state"]);
  metrics.declareSteps(["purge"]);
  expect(await lines()).toEqual(
    expect.arrayContaining([
      'lethe_requests_total{endpoint="state",status="502"} 0',
      'lethe_last_check_blocks_total{endpoint="state"} 0',
      'lethe_events_total{fate="withheld"} 0',
      'lethe_exposures_total{reason="live_event"} 0',
      'lethe_job_failures_total{step="purge"} 0',
      "lethe_refusals_total 0",
    ]),
  );
});

test("requests add up to a cumulative histogram, and a scrape changes nothing", async () => {
  const { recorder, lines } = await setUp();
  for (const seconds of [0.005, 0.5, 100]) recorder.request("state", 200, seconds);
  recorder.request("state", 429, 0);
  await lines();
  expect(await lines()).toEqual(
    expect.arrayContaining([
      'lethe_requests_total{endpoint="state",status="200"} 3',
      'lethe_requests_total{endpoint="state",status="429"} 1',
      'lethe_request_duration_seconds_bucket{endpoint="state",le="0.005"} 2',
      'lethe_request_duration_seconds_bucket{endpoint="state",le="60"} 3',
      'lethe_request_duration_seconds_bucket{endpoint="state",le="+Inf"} 4',
      'lethe_request_duration_seconds_sum{endpoint="state"} 100.505',
      'lethe_request_duration_seconds_count{endpoint="state"} 4',
    ]),
  );
});

test("endpoint labels are bounded even if a caller's are not", async () => {
  const { recorder, lines } = await setUp();
  for (let index = 0; index < 1000; index++) recorder.request(`e${index}`, 200, 0);
  expect(await lines()).toContain('lethe_requests_total{endpoint="other",status="200"} 801');
});

test.each([
  ["enforce", 2],
  ["observe", 0],
])("in %s mode a refusal and an exposure are counted, and leave %i records", async (mode, records) => {
  const { recorder, audit, lines } = await setUp(mode);
  const where = { roomId: "!room:example.org", server: "late.example" };
  await recorder.refusal(where);
  await recorder.refusal(where);
  await recorder.exposure({ ...where, userHash: "a1b2", reason: "pinned_room" });
  expect(await audit.length()).toBe(records);
  const scraped = await lines();
  expect(scraped).toContain("lethe_refusals_total 2");
  expect(scraped).toContain('lethe_exposures_total{reason="pinned_room"} 1');
  expect(scraped.join("\n")).not.toMatch(/example|a1b2/);
});

test("a store that fails or hangs costs a scrape only the store's figures", async () => {
  const { registry } = new Metrics();
  const collectors = {
    lethe_failing: () => Promise.reject(new Error("gone")),
    lethe_hanging: () => new Promise(() => {}),
  };
  for (const [name, collect] of Object.entries(collectors))
    new Gauge({ name, help: "-", registers: [registry], collect });
  const listener = createMetricsListener({ registry, problems: () => ["The store cannot be reached"] });
  const { statusCode, body } = await listener.inject("/metrics");
  expect(statusCode).toBe(200);
  expect(body).toContain("lethe_refusals_total 0\n");
  expect(body).not.toMatch(/lethe_failing|lethe_hanging/);
  expect(await listener.inject("/readyz")).toMatchObject({ statusCode: 503, body: "The store cannot be reached\n" });
  expect(await listener.inject("/healthz")).toMatchObject({ statusCode: 200 });
});
