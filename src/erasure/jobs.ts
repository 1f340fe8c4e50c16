import { setTimeout as sleep } from "node:timers/promises";
import { serverOf } from "../matrix/ids.js";
import type { ErasureRow, StepRow } from "../store/erasures.js";
import { Leases } from "../store/leases.js";
import { messageOf } from "../util/errors.js";
import { scrub } from "../util/log.js";
import { Loop } from "../util/loop.js";
import type { ErasureContext } from "./context.js";
import { liftIfReactivated } from "./lift.js";
import { type ErasureStep, isFinished, type StepOutcome, type Subject, stepsOf } from "./steps/step.js";

/** Lethe's own last step, which follows all the others. */
export const FORGET_STEP = { name: "forget", title: "Drop the user's ID from Lethe's files" } as const;

const ERASURES_PER_ROUND = 50;
const LONGEST_RETRY = 15 * 60_000;

/** Gives erasures that were only observed their cut-off. */
export async function beginEnforcing({ erasures, registry }: ErasureContext): Promise<void> {
  await erasures.change((store) => store.beginEnforcing(Date.now()));
  await registry.propagate();
}

/** An upgrade or a change of config can add shield steps, which erasures in their grace period have yet to take. */
export async function catchUp({ erasures, config }: ErasureContext, steps: readonly ErasureStep[]): Promise<void> {
  if (config.mode === "observe") return;
  for (const { name } of stepsOf(steps, "shield"))
    await erasures.change((store) => store.wakeThoseWithout(name, Date.now()));
}

/** Takes erasures through their steps. Progress is in the store, so any replica can resume after any crash. */
export class Jobs {
  readonly #context: ErasureContext;
  readonly #steps: readonly ErasureStep[];
  readonly #leases: Leases;
  readonly #loop: Loop;
  readonly #shielding = new Map<string, Promise<void>>();
  readonly #onStep: () => void;

  /** `onStep` is called whenever steps have run, since they change which rooms are known and pinned. */
  constructor(context: ErasureContext, steps: readonly ErasureStep[], onStep: () => void) {
    this.#onStep = onStep;
    this.#steps = steps;
    this.#context = context;
    this.#leases = new Leases(context.store.db);
    this.#loop = new Loop({ name: "jobs", interval: 500, log: context.log, run: (signal) => this.runDue(signal) });
  }

  start(): void {
    this.#loop.start();
  }

  wake(): void {
    this.#loop.wake();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  /**
   * Runs the shield steps that are still to do, and plans what follows. Needs no lease: they destroy nothing, and
   * those that change something take their own.
   */
  shield(hash: string, signal = new AbortController().signal): Promise<void> {
    const running = this.#shielding.get(hash) ?? this.#shield(hash, signal).finally(() => this.#shielding.delete(hash));
    this.#shielding.set(hash, running);
    return running;
  }

  /** One round over the erasures whose time has come, unless another replica is at it. */
  async runDue(stopped: AbortSignal): Promise<void> {
    const { erasures, config, log } = this.#context;
    if (config.mode === "observe") return;
    const hashes = await erasures.dueHashes(Date.now(), ERASURES_PER_ROUND);
    if (hashes.length === 0) return;
    await this.#leases.run("jobs", async (lost) => {
      const signal = AbortSignal.any([stopped, lost]);
      for (const hash of hashes) {
        if (signal.aborted) return;
        const startedAt = performance.now();
        await this.#advance(hash, signal).catch((err) => {
          if (!signal.aborted) log.warn({ err }, "An erasure could not be advanced");
          return erasures.change((store) => store.postpone(hash, Date.now() + 5000));
        });
        // Resting as long as the work took keeps a backlog to half of one homeserver request at a time.
        await sleep(Math.min(performance.now() - startedAt, 250));
      }
      if (hashes.length === ERASURES_PER_ROUND) this.wake();
    });
  }

  async #shield(hash: string, signal: AbortSignal): Promise<void> {
    const { erasures, config } = this.#context;
    const row = await erasures.get(hash);
    if (!row || config.mode === "observe") return;
    if (row.cut_off === null && row.state !== "lifted") await beginEnforcing(this.#context);
    await this.#runPhase(row, "shield", signal);
    this.#onStep();
    await erasures.change(async (store) => {
      const current = await store.get(hash);
      if (!current?.sealed_id) return;
      const retryAt = this.#retryAt(await store.steps(hash), "shield");
      const finalAt = current.state === "running" ? Date.now() : current.due_at;
      const nextRunAt = Math.min(retryAt ?? Infinity, finalAt ?? Infinity);
      await store.update(
        hash,
        nextRunAt === Infinity ? { next_run_at: null, sealed_id: null } : { next_run_at: nextRunAt },
      );
    });
  }

  async #advance(hash: string, signal: AbortSignal): Promise<void> {
    const { erasures } = this.#context;
    // Another replica may have got here between the listing and the lease.
    if (((await erasures.get(hash))?.next_run_at ?? Infinity) > Date.now()) return;
    await this.shield(hash, signal);
    const row = await erasures.change(async (store) => {
      const current = await store.get(hash);
      if (current?.state !== "grace" || (current.due_at ?? Infinity) > Date.now()) return current;
      // Shield steps record what the final ones destroy, so those wait. Meanwhile the erasure can still be cancelled.
      const retryAt = this.#retryAt(await store.steps(hash), "shield");
      if (retryAt !== undefined) {
        await store.postpone(hash, retryAt);
        return current;
      }
      // This and `cancel` take the same lock, so exactly one of them wins.
      await store.update(hash, { state: "running" });
      return { ...current, state: "running" as const };
    });
    if (row?.state !== "running") return;

    await this.#runPhase(row, "final", signal);
    this.#onStep();
    const done = await erasures.steps(hash);
    const retryAt = row.sealed_id ? this.#retryAt(done, "final") : undefined;
    if (retryAt !== undefined) return erasures.change((store) => store.postpone(hash, retryAt));
    const leftOver = stepsOf(this.#steps, "final").some(({ name }) => done.get(name)?.state === "manual");
    await this.#finish(hash, leftOver ? "manual" : "complete");
  }

  async #runPhase(row: ErasureRow, phase: ErasureStep["phase"], signal: AbortSignal): Promise<void> {
    const { erasures, store, config } = this.#context;
    if (!row.sealed_id) return;
    const userId = store.secrets.unseal(row.sealed_id);
    const subject = { userId, hash: row.user_hash, source: row.source, local: serverOf(userId) === config.server_name };
    const done = await erasures.steps(row.user_hash);
    for (const step of stepsOf(this.#steps, phase)) {
      if (isFinished(done.get(step.name))) continue;
      if (step.needs?.some((name) => !isFinished(done.get(name)))) continue;
      signal.throwIfAborted();
      const result = await this.#runStep(step, subject, done.get(step.name), signal);
      if (!result) return;
      done.set(step.name, result);
      // Shield steps are independent, and each one that runs hides something more.
      if (result.state === "failed" && phase === "final") return;
    }
  }

  /** Undefined if the erasure turns out to have been lifted. */
  async #runStep(step: ErasureStep, subject: Subject, last: StepRow | undefined, signal: AbortSignal) {
    const { erasures, audit, metrics, log } = this.#context;
    let outcome: StepOutcome | { state: "failed"; detail: string; count?: undefined };
    try {
      if (step.phase === "final") {
        if (await liftIfReactivated(this.#context, subject.userId)) return undefined;
        if ((await erasures.get(subject.hash))?.state !== "running") return undefined;
      }
      outcome = (await step.run(subject, signal)) ?? { state: "done" };
    } catch (err) {
      signal.throwIfAborted();
      metrics.jobFailed(step.name);
      log.warn({ step: step.name, err }, "A step of an erasure failed; it will be retried");
      outcome = { state: "failed", detail: scrub(messageOf(err).replaceAll(subject.userId, "[user]")) };
    }
    const attempts = (last?.attempts ?? 0) + 1;
    const { state, detail = null, count } = outcome;
    const row = { state, detail, user_hash: subject.hash, step: step.name, attempts, updated_at: Date.now() };
    await erasures.change(async (store) => {
      await store.putStep(row);
      // A step that is retried for days is audited when its outcome changes, not at each attempt.
      if (state === "waiting" || state === last?.state) return;
      await audit.append(
        {
          type: "step",
          user: subject.hash,
          step: step.name,
          outcome: state,
          ...(count === undefined ? {} : { count }),
        },
        store.db,
      );
    });
    return row;
  }

  /** When to come back to a phase, or undefined if it has finished. */
  #retryAt(done: Map<string, StepRow>, phase: ErasureStep["phase"]): number | undefined {
    const open = stepsOf(this.#steps, phase).filter(({ name }) => !isFinished(done.get(name)));
    if (open.length === 0) return undefined;
    const attempts = open.flatMap(({ name }) => done.get(name)?.attempts ?? []);
    const fewest = attempts.length > 0 ? Math.min(...attempts) : 0;
    return Date.now() + Math.round(Math.min(500 * 1.5 ** fewest, LONGEST_RETRY));
  }

  async #finish(hash: string, state: "manual" | "complete"): Promise<void> {
    const { erasures, audit } = this.#context;
    await erasures.change(async (store) => {
      if ((await store.get(hash))?.state === "running") await store.update(hash, { sealed_id: null });
    });
    // Recorded as finished only once the write-ahead log is clean too. A crash before that brings the job back here.
    await this.#context.store.flushDeleted();
    await erasures.change(async (store) => {
      const row = await store.get(hash);
      if (row?.state !== "running" || row.sealed_id) return;
      const time = Date.now();
      const step = FORGET_STEP.name;
      await store.putStep({ user_hash: hash, step, state: "done", detail: null, attempts: 1, updated_at: time });
      await store.update(hash, { state, finished_at: time, next_run_at: null });
      await audit.append({ type: "step", user: hash, step, outcome: "done" }, store.db);
    });
  }
}
