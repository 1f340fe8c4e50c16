import { Counter, type Metric, type Registry } from "prom-client";

/** Seconds. A large room's `send_join` can take more than half a minute. */
const BOUNDS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];
/** `increase()` misses a series' first step, so those that alerts read exist from the start. */
const SEEDED_STATUSES = [200, 502, 503];
const MAX_ENDPOINTS = 200;

interface Tally {
  readonly statuses: Map<number, number>;
  /** Not cumulative. The last is for what is beyond every bound. */
  readonly buckets: Float64Array;
  seconds: number;
}

/** Counts requests in plain numbers, since prom-client builds and hashes a label set on every call. */
export class RequestStats {
  readonly #tallies = new Map<string, Tally>();

  constructor(registry: Registry) {
    const tallies = this.#tallies;
    new Counter({
      name: "lethe_requests_total",
      help: "Federation requests answered, by endpoint and HTTP status.",
      labelNames: ["endpoint", "status"],
      registers: [registry],
      collect() {
        this.reset();
        for (const [endpoint, { statuses }] of tallies) {
          for (const [status, count] of statuses) this.inc({ endpoint, status }, count);
        }
      },
    });
    // prom-client's Histogram cannot be given totals, but its registry takes anything with a `get`.
    const about = {
      name: "lethe_request_duration_seconds",
      help: "Time to answer a federation request, the homeserver's share included.",
      type: "histogram",
    };
    const get = async () => ({ ...about, values: this.#samples(about.name) });
    registry.registerMetric({ ...about, get } as unknown as Metric);
  }

  /** Starts an endpoint's series at 0, and gives the label that it goes by. */
  declare(endpoint: string): string {
    const label = this.#tallies.has(endpoint) || this.#tallies.size < MAX_ENDPOINTS ? endpoint : "other";
    if (!this.#tallies.has(label)) {
      const statuses = new Map(SEEDED_STATUSES.map((status) => [status, 0]));
      this.#tallies.set(label, { statuses, buckets: new Float64Array(BOUNDS.length + 1), seconds: 0 });
    }
    return label;
  }

  add(endpoint: string, status: number, seconds: number): void {
    const tally = this.#tallies.get(endpoint) ?? (this.#tallies.get(this.declare(endpoint)) as Tally);
    tally.statuses.set(status, (tally.statuses.get(status) ?? 0) + 1);
    let bucket = 0;
    while (bucket < BOUNDS.length && seconds > (BOUNDS[bucket] as number)) bucket++;
    (tally.buckets[bucket] as number)++;
    tally.seconds += seconds;
  }

  #samples(name: string): object[] {
    return [...this.#tallies].flatMap(([endpoint, { buckets, seconds }]) => {
      let count = 0;
      const cumulative = [...buckets].map((size, index) => {
        count += size;
        return { metricName: `${name}_bucket`, labels: { endpoint, le: BOUNDS[index] ?? "+Inf" }, value: count };
      });
      return [
        ...cumulative,
        { metricName: `${name}_sum`, labels: { endpoint }, value: seconds },
        { metricName: `${name}_count`, labels: { endpoint }, value: count },
      ];
    });
  }
}
