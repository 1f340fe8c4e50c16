import { LRUCache } from "lru-cache";
import type { SigningKey } from "../matrix/signing-keys.js";
import {
  appendAuditRows,
  auditRowsBy,
  countAuditRows,
  lastAuditSeq,
  lockAuditHead,
  readAuditHead,
} from "../store/audit.js";
import type { Db } from "../store/database.js";
import type { Exposure } from "../store/room-tables.js";
import type { Secrets } from "../store/secrets.js";
import { upTo } from "../util/lru.js";
import { type Checkpoint, checkpointSchema, GENESIS } from "./checkpoint.js";
import type { AuditEntry, AuditRecord } from "./entries.js";
import type { Refusal } from "./recorder.js";
import { auditKey, encode, hashOf, isSignedBy, readAs, signStatement } from "./statements.js";

/** Server names cost nothing to make up, so logging each one once would be no bound. */
export const REFUSED_SERVERS_PER_ROOM_AND_DAY = 50;

/** The `prev` of a record that was appended to a log that someone had tampered with. */
const BROKEN = "broken";

export const EXPOSURES = "exposure";

export interface AuditLogOptions {
  readonly db: Db;
  readonly secrets: Pick<Secrets, "derive">;
  readonly serverName: string;
  readonly now?: () => number;
}

/**
 * An append-only hash chain. Each append signs a new checkpoint, so that rewriting the chain takes the secret and not
 * just the database.
 */
export class AuditLog {
  readonly db: Db;
  readonly key: SigningKey;
  readonly #serverName: string;
  readonly #now: () => number;
  readonly #refusals = new LRUCache<string, Promise<void>>(upTo(10_000));
  readonly #fullTopics = new LRUCache<string, true>(upTo(10_000));

  constructor({ db, secrets, serverName, now = Date.now }: AuditLogOptions) {
    this.db = db;
    this.key = auditKey(secrets);
    this.#serverName = serverName;
    this.#now = now;
  }

  /**
   * With `trx`, the record stands or falls with the change that it describes. Append last in a transaction: the
   * chain's lock is held until it ends.
   */
  async append(entry: Exclude<AuditEntry, { type: "exposure" | "refusal" }>, trx?: Db): Promise<void> {
    if ("user" in entry && entry.user.startsWith("@")) throw new TypeError("The audit log takes a user's hash only");
    await this.#inTransaction(trx ?? this.db, async (locked) => {
      await this.#extend(locked, await lockAuditHead(locked), [entry], null);
    });
  }

  /** All or none, under one checkpoint. */
  async appendAll(entries: readonly Extract<AuditEntry, { type: "sent" }>[]): Promise<void> {
    await this.#inTransaction(this.db, async (trx) => this.#extend(trx, await lockAuditHead(trx), entries, null));
  }

  /** Logs each exposure once, so that a caller who is unsure after a failure can ask again. True if it was new. */
  appendExposure({ userHash: user, roomId: room, server, reason }: Exposure): Promise<boolean> {
    const isSame = (record: AuditRecord) =>
      record.type === "exposure" && record.room === room && record.server === server && record.reason === reason;
    return this.#inTransaction(this.db, async (trx) => {
      const head = await lockAuditHead(trx);
      if ((await this.recordsOf(user, trx)).some(isSame)) return false;
      await this.#extend(trx, head, [{ type: "exposure", user, room, server, reason }], EXPOSURES);
      return true;
    });
  }

  /** Logs a server's first refusal from a room on each day (UTC). Repeats cost no write. */
  appendRefusal({ roomId, server }: Refusal): Promise<void> {
    const topic = `refusal ${this.#timestamp().slice(0, 10)} ${roomId}`;
    const key = `${topic} ${server}`;
    const known = this.#refusals.get(key);
    if (known || this.#fullTopics.has(topic)) return known ?? Promise.resolve();
    const written = this.#writeRefusal(topic, roomId, server);
    this.#refusals.set(key, written);
    written.catch(() => this.#refusals.delete(key));
    return written;
  }

  length(): Promise<number> {
    return lastAuditSeq(this.db);
  }

  /** Counted here, since the log outlasts a purged room. */
  exposureCount(): Promise<number> {
    return countAuditRows(this.db, EXPOSURES);
  }

  /** The checkpoint that the last append signed. Undefined if it is missing or forged. */
  async checkpoint(): Promise<Checkpoint | undefined> {
    // In this order, a first append in between is not mistaken for a missing checkpoint.
    const empty = (await this.length()) === 0;
    const stored = await readAuditHead(this.db);
    return empty && stored === "" ? this.#sign(0, GENESIS, this.#timestamp()) : this.#genuine(stored);
  }

  async recordsOf(userHash: string, db = this.db): Promise<AuditRecord[]> {
    return (await auditRowsBy(db, "user_hash", userHash)).map(({ record }) => JSON.parse(record));
  }

  async #writeRefusal(topic: string, room: string, server: string): Promise<void> {
    const full = await this.#inTransaction(this.db, async (trx) => {
      const head = await lockAuditHead(trx);
      const logged = (await auditRowsBy(trx, "topic", topic)).map(({ record }) => JSON.parse(record).server);
      const named = logged.length < REFUSED_SERVERS_PER_ROOM_AND_DAY || logged.includes(server) ? server : null;
      if (!logged.includes(named)) await this.#extend(trx, head, [{ type: "refusal", room, server: named }], topic);
      return named === null;
    });
    if (full) this.#fullTopics.set(topic, true);
  }

  async #extend(trx: Db, stored: string, entries: readonly AuditEntry[], topic: string | null): Promise<void> {
    const last = await lastAuditSeq(trx);
    const head = this.#genuine(stored);
    // Signing on top of a forged head would vouch for it, and refusing would stop erasures. So the break is kept.
    let prev = head?.head ?? (stored === "" && last === 0 ? GENESIS : BROKEN);
    let seq = Math.max(last, head?.length ?? 0);
    const at = this.#timestamp();
    const rows = entries.map((entry) => {
      const body = { ...entry, seq: ++seq, at, prev };
      prev = hashOf(body);
      return { seq, user_hash: "user" in entry ? entry.user : null, topic, record: encode({ ...body, hash: prev }) };
    });
    await appendAuditRows(trx, rows, encode(this.#sign(seq, prev, at)));
  }

  #genuine(stored: string): Checkpoint | undefined {
    const checkpoint = readAs(checkpointSchema, stored);
    return checkpoint && isSignedBy(checkpoint, this.key.publicKey) ? checkpoint : undefined;
  }

  #sign(length: number, head: string, at: string): Checkpoint {
    return signStatement({ type: "lethe.checkpoint", server_name: this.#serverName, length, head, at }, [this.key]);
  }

  #inTransaction<T>(db: Db, work: (trx: Db) => Promise<T>): Promise<T> {
    return db.isTransaction ? work(db) : db.transaction().execute(work);
  }

  #timestamp(): string {
    return new Date(this.#now()).toISOString();
  }
}
