import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { type RawBuilder, sql } from "kysely";
import { codeOf } from "../util/errors.js";
import { asDb, type Db, engineOf } from "./database.js";

type Tables = { leases: { name: string; holder: string; expires_at: number } };

const LEASE_MS = 30_000;
const processNonce = randomUUID();

/** Names one user of the store in this process. */
export function newHolderId(): string {
  return [hostname(), process.pid, processNonce, randomUUID()].join(" ");
}

/**
 * Whether a holder's process is known to have ended, so that a restart need not wait for what it held to expire.
 * Only SQLite's users are sure to share a machine.
 */
export function hasEnded(db: Db, holder: string): boolean {
  const [host, pid, nonce] = holder.split(" ");
  if (engineOf(db) !== "sqlite" || host !== hostname()) return false;
  // In a container every start gets the same process ID.
  if (Number(pid) === process.pid) return nonce !== processNonce;
  try {
    return !process.kill(Number(pid), 0);
  } catch (error) {
    return codeOf(error) === "ESRCH";
  }
}

/** Lets work run on one replica at a time. */
export class Leases {
  readonly #db;
  readonly #duration: number;
  /** The database's clock, since those of replicas may differ. */
  readonly #now: RawBuilder<number>;

  constructor(db: Db, duration = LEASE_MS) {
    this.#db = db.withTables<Tables>();
    this.#duration = duration;
    this.#now =
      engineOf(db) === "postgres"
        ? sql`cast(extract(epoch from clock_timestamp()) * 1000 as bigint)`
        : sql`cast(unixepoch('subsec') * 1000 as integer)`;
  }

  /**
   * Runs `work` unless someone else holds `name`, and says whether it ran. The lease is renewed meanwhile; if that
   * fails, `lost` aborts before anyone else can take over.
   */
  async run(name: string, work: (lost: AbortSignal) => Promise<void>): Promise<boolean> {
    const holder = newHolderId();
    if (!(await this.#acquire(name, holder))) return false;
    const lost = new AbortController();
    const lose = () => lost.abort(new Error("The lease was lost"));
    const deadline = setTimeout(lose, this.#duration * 0.75);
    const renewal = setInterval(() => {
      this.#renew(name, holder).then((held) => (held ? deadline.refresh() : lose()), lose);
    }, this.#duration / 6);
    try {
      await work(lost.signal);
      return true;
    } finally {
      clearInterval(renewal);
      clearTimeout(deadline);
      // If this fails the lease expires by itself, and the work's own outcome matters more.
      await this.#release(name, holder).catch(() => {});
    }
  }

  get #expiry(): RawBuilder<number> {
    return sql`${this.#now} + ${sql.lit(this.#duration)}`;
  }

  async #acquire(name: string, holder: string): Promise<boolean> {
    const held = await this.#db.selectFrom("leases").select("holder").where("name", "=", name).executeTakeFirst();
    if (held && hasEnded(asDb(this.#db), held.holder)) await this.#release(name, held.holder);
    const lease = { holder, expires_at: this.#expiry };
    const taken = await this.#db
      .insertInto("leases")
      .values({ name, ...lease })
      .onConflict((conflict) => conflict.column("name").doUpdateSet(lease).where("leases.expires_at", "<", this.#now))
      .returning("holder")
      .executeTakeFirst();
    return taken !== undefined;
  }

  async #renew(name: string, holder: string): Promise<boolean> {
    const update = this.#db.updateTable("leases").set({ expires_at: this.#expiry });
    const { numUpdatedRows } = await update.where("name", "=", name).where("holder", "=", holder).executeTakeFirst();
    return numUpdatedRows > 0;
  }

  async #release(name: string, holder: string): Promise<void> {
    await this.#db.deleteFrom("leases").where("name", "=", name).where("holder", "=", holder).execute();
  }
}
