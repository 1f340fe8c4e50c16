import { Gauge, type Registry } from "prom-client";
import type { PinPolicy } from "../config/sections/general.js";

/** What the store says, and so the same on every replica. Times are in milliseconds since the epoch. */
export interface StoreFigures {
  readonly erasures: Readonly<Record<string, number>>;
  /** The earliest request and the earliest end of a grace period among unfinished erasures. */
  readonly oldest: { readonly requestedAt: number | null; readonly dueAt: number | null };
  /** Rooms that an erased user was in: hidden there, or pinned and so under a policy. */
  readonly rooms: Readonly<Record<"protected" | PinPolicy, number>>;
  readonly exposures: number;
  readonly stranded: number;
  readonly auditRecords: number;
  readonly probes: Readonly<Record<string, number>>;
  readonly lastProbeRun: number | undefined;
}

const SLOW_READ_MS = 250;
const SLOW_READ_KEPT_MS = 60_000;

/** One read serves all the gauges of a scrape. A slow one is kept for a while, as anyone may ask, as often as they like. */
export function shareReads<T>(read: () => Promise<T>): () => Promise<T> {
  let current: Promise<T> | undefined;
  let keptUntil = 0;
  return () => {
    if (current && performance.now() < keptUntil) return current;
    const started = performance.now();
    keptUntil = Number.POSITIVE_INFINITY;
    current = read();
    current.then(
      () => (keptUntil = performance.now() - started > SLOW_READ_MS ? performance.now() + SLOW_READ_KEPT_MS : 0),
      () => (keptUntil = 0),
    );
    return current;
  };
}

const secondsSince = (time: number | null) => (time === null ? 0 : Math.max(0, Date.now() - time) / 1000);

export function registerStoreGauges(registry: Registry, read: () => Promise<StoreFigures>): void {
  const plain = (name: string, help: string, pick: (figures: StoreFigures) => number) => {
    const collect = async (): Promise<void> => gauge.set(pick(await read()));
    const gauge = new Gauge({ name, help, registers: [registry], collect });
  };
  const by = (name: string, label: string, help: string, pick: (figures: StoreFigures) => Record<string, number>) => {
    const collect = async (): Promise<void> => {
      for (const [value, count] of Object.entries(pick(await read()))) gauge.set({ [label]: value }, count);
    };
    const gauge = new Gauge({ name, help, labelNames: [label], registers: [registry], collect });
  };
  by("lethe_erasures", "state", "Erasures, by state.", ({ erasures }) => erasures);
  plain(
    "lethe_oldest_unfinished_erasure_age_seconds",
    "Time since the oldest erasure that is in its grace period or running was requested; 0 if there is none.",
    ({ oldest }) => secondsSince(oldest.requestedAt),
  );
  plain(
    "lethe_erasure_overdue_seconds",
    "The longest that an unfinished erasure has outlasted its grace period.",
    ({ oldest }) => secondsSince(oldest.dueAt),
  );
  plain("lethe_protected_rooms", "Rooms in which every erased user can be hidden.", ({ rooms }) => rooms.protected);
  by("lethe_pinned_rooms", "policy", "Rooms in which an erased user cannot be hidden, by policy.", ({ rooms }) => ({
    refuse: rooms.refuse,
    redact: rooms.redact,
    defer: rooms.defer,
  }));
  plain("lethe_audit_log_records", "Length of the audit log's chain.", ({ auditRecords }) => auditRecords);
  by("lethe_probe_users", "outcome", "Erased users, by the outcome of their latest probe.", ({ probes }) => probes);
  plain(
    "lethe_probe_last_run_timestamp_seconds",
    "When the scheduled probe last finished a run, in Unix time; 0 if it never has.",
    ({ lastProbeRun }) => (lastProbeRun ?? 0) / 1000,
  );
}
