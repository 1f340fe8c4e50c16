import { Counter, Gauge, Registry } from "prom-client";
import type { ExposureReason } from "../store/room-tables.js";
import type { CountedFate } from "./recorder.js";
import { RequestStats } from "./request-stats.js";

export const FATES = [
  "hidden",
  "bridged",
  "stranded",
  "redacted",
  "withheld",
  "relayed",
] as const satisfies CountedFate[];
export const EXPOSURE_REASONS = ["pinned_room", "auth_chain", "live_event"] as const satisfies ExposureReason[];

/** What this process has counted since it started. Every label comes from a fixed list, never from a request. */
export class Metrics {
  readonly registry = new Registry();
  readonly requests = new RequestStats(this.registry);
  readonly events = this.counter(
    "lethe_events_total",
    "Events changed or left out on their way to another server, by fate. In observe mode, those that would have been.",
    "fate",
    FATES,
  );
  readonly exposures = this.counter(
    "lethe_exposures_total",
    "Times that a stranger was first given an erased user's ID in a room, by reason.",
    "reason",
    EXPOSURE_REASONS,
  );
  readonly refusals = this.counter("lethe_refusals_total", "Requests of strangers refused because a room is pinned.");
  readonly #blocks = this.counter(
    "lethe_last_check_blocks_total",
    "Answers blocked because they still named a hidden user after rewriting, by endpoint.",
    "endpoint",
  );
  readonly #jobFailures = this.counter("lethe_job_failures_total", "Failed attempts at a step of an erasure.", "step");
  #lastPoll = performance.now();

  constructor() {
    this.declareEndpoints(["unknown"]);
    this.gauge(
      "lethe_last_poll_age_seconds",
      "Time since the homeserver's erased accounts were last polled, or since the start if they never were.",
      () => this.pollAge,
    );
    this.gauge("lethe_process_start_time_seconds", "When this process started, in Unix time.", () =>
      Math.floor(performance.timeOrigin / 1000),
    );
    this.gauge("lethe_process_resident_memory_bytes", "Memory that this process holds.", process.memoryUsage.rss);
  }

  /** In seconds. */
  get pollAge(): number {
    return Math.round(performance.now() - this.#lastPoll) / 1000;
  }

  /** For the status page. */
  async totals(): Promise<{ events: Record<string, number>; refusals: number; blocks: number }> {
    const sum = async (counter: Counter) => (await counter.get()).values.reduce((all, { value }) => all + value, 0);
    const events = (await this.events.get()).values.map(({ labels, value }) => [labels.fate, value]);
    return { events: Object.fromEntries(events), refusals: await sum(this.refusals), blocks: await sum(this.#blocks) };
  }

  /** Starts these endpoints' series at 0. */
  declareEndpoints(endpoints: Iterable<string>): void {
    for (const endpoint of endpoints) this.#blocks.inc({ endpoint: this.requests.declare(endpoint) }, 0);
  }

  /** Starts these steps' series at 0. */
  declareSteps(steps: Iterable<string>): void {
    for (const step of steps) this.#jobFailures.inc({ step }, 0);
  }

  lastCheckBlock(endpoint: string): void {
    this.#blocks.inc({ endpoint: this.requests.declare(endpoint) });
  }

  pollSucceeded(): void {
    this.#lastPoll = performance.now();
  }

  jobFailed(step: string): void {
    this.#jobFailures.inc({ step });
  }

  counter(name: string, help: string, label?: string, values: readonly string[] = []): Counter {
    const counter = new Counter<string>({ name, help, labelNames: label ? [label] : [], registers: [this.registry] });
    if (label) for (const value of values) counter.inc({ [label]: value }, 0);
    return counter;
  }

  gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({ name, help, registers: [this.registry], collect: () => gauge.set(read()) });
  }

  /** A gauge with one series for each value of `label`. */
  gaugeBy(name: string, help: string, label: string, read: () => Promise<Iterable<[string, number]>>): void {
    const collect = async (): Promise<void> => {
      for (const [value, count] of await read()) gauge.set({ [label]: value }, count);
    };
    const gauge = new Gauge({ name, help, labelNames: [label], registers: [this.registry], collect });
  }
}
