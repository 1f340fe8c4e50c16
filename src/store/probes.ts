import type { Db } from "./database.js";

/** From best to worst. `exposed`: the ID is given out, but only in pinned rooms that the operator has opened. */
export const PROBE_OUTCOMES = ["clean", "incomplete", "exposed", "invalid", "leak"] as const;
export type ProbeOutcome = (typeof PROBE_OUTCOMES)[number];

type Tables = {
  probe_results: { user_hash: string; outcome: ProbeOutcome; probed_at: number };
  probe_schedule: { id: number; last_run_at: number };
  erasures: { user_hash: string; state: string; cut_off: number | null; requested_at: number };
};

/** The latest probe of each erased user. */
export class ProbeStore {
  readonly #db;

  constructor(db: Db) {
    this.#db = db.withTables<Tables>();
  }

  /** A probe that could not finish does not clear what an earlier one found. */
  async record(userHash: string, outcome: ProbeOutcome, at: number): Promise<void> {
    const earlier = outcome === "incomplete" ? (await this.resultOf(userHash))?.outcome : undefined;
    const result = { outcome: earlier && earlier !== "clean" ? earlier : outcome, probed_at: at };
    const insert = this.#db.insertInto("probe_results").values({ user_hash: userHash, ...result });
    await insert.onConflict((conflict) => conflict.column("user_hash").doUpdateSet(result)).execute();
  }

  async resultOf(userHash: string): Promise<{ outcome: ProbeOutcome; at: number } | undefined> {
    const query = this.#inForce().select(["outcome", "probed_at"]).where("erasures.user_hash", "=", userHash);
    const row = await query.executeTakeFirst();
    return row?.outcome && row.probed_at !== null ? { outcome: row.outcome, at: row.probed_at } : undefined;
  }

  /** Users who were never probed, newest erasure first, and then those who have waited longest. */
  async due(limit: number): Promise<string[]> {
    const rows = await this.#inForce()
      .select("erasures.user_hash")
      .orderBy((row) => row.fn.coalesce("probed_at", row.lit(0)))
      .orderBy("requested_at", "desc")
      .limit(limit)
      .execute();
    return rows.map((row) => row.user_hash);
  }

  async countByOutcome(): Promise<Record<ProbeOutcome | "unprobed", number>> {
    const query = this.#inForce().select((row) => ["outcome", row.fn.countAll<number>().as("count")]);
    const rows = await query.groupBy("outcome").execute();
    const count = (outcome: ProbeOutcome | null) => rows.find((row) => row.outcome === outcome)?.count ?? 0;
    return Object.fromEntries(
      [...PROBE_OUTCOMES, null].map((outcome) => [outcome ?? "unprobed", count(outcome)]),
    ) as never;
  }

  async lastRun(): Promise<number | undefined> {
    return (await this.#db.selectFrom("probe_schedule").select("last_run_at").executeTakeFirst())?.last_run_at;
  }

  async ranAt(at: number): Promise<void> {
    const insert = this.#db.insertInto("probe_schedule").values({ id: 1, last_run_at: at });
    await insert.onConflict((conflict) => conflict.column("id").doUpdateSet({ last_run_at: at })).execute();
  }

  /** A result from before the cut-off, such as one from observe mode, says nothing of the erasure in force. */
  #inForce() {
    return this.#db
      .selectFrom("erasures")
      .leftJoin("probe_results", (join) =>
        join
          .onRef("probe_results.user_hash", "=", "erasures.user_hash")
          .on((row) => row("probed_at", ">=", row.fn.coalesce("cut_off", "requested_at"))),
      )
      .where("state", "!=", "lifted");
  }
}
