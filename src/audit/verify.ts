import { z } from "zod";
import { type AuditRow, auditRows, lastAuditSeq } from "../store/audit.js";
import { Pace } from "../util/pace.js";
import { type Checkpoint, checkpointSchema, GENESIS } from "./checkpoint.js";
import { type AuditLog, EXPOSURES } from "./log.js";
import { encode, hashOf, isSignedBy, readAs } from "./statements.js";

const MAX_PROBLEMS = 20;

const recordSchema = z.object({
  seq: z.int(),
  type: z.string(),
  prev: z.string(),
  hash: z.string(),
  user: z.string().optional(),
});

/** The store finds and counts records by these columns. Changing one would keep a record off a receipt or a count. */
function isFiledRightly(record: z.infer<typeof recordSchema>, row: AuditRow): boolean {
  const counted = row.topic === EXPOSURES;
  return row.seq === record.seq && row.user_hash === (record.user ?? null) && counted === (record.type === "exposure");
}

export interface Verdict {
  readonly intact: boolean;
  readonly records: number;
  /** The first few. One change can show as several. */
  readonly problems: string[];
  /** What the log's end was checked against. */
  readonly checkpoint: Checkpoint | null;
}

/** Takes a log's records in order, and holds only the last one. */
class ChainCheck {
  readonly #problems: string[] = [];
  readonly #checkpoints: Checkpoint[];
  #records = 0;
  #seq = 0;
  #hash: string | undefined = GENESIS;

  constructor(
    private readonly publicKey: string,
    earlier: readonly Checkpoint[],
  ) {
    this.#checkpoints = earlier.filter((checkpoint) => isSignedBy(checkpoint, publicKey));
    if (this.#checkpoints.length < earlier.length) this.fault("An earlier checkpoint is not signed by this key.");
  }

  fault(problem: string): void {
    if (this.#problems.length < MAX_PROBLEMS) this.#problems.push(problem);
  }

  add(line: string, row?: AuditRow): void {
    this.#records++;
    const record = readAs(recordSchema, line);
    if (!record) {
      this.fault(`Record ${++this.#seq} cannot be read.`);
      this.#hash = undefined;
      return;
    }
    const { hash, ...body } = record;
    const { seq } = record;
    // Comparing the text as well finds a repeated key, which parsers read differently.
    if (hashOf(body) !== hash || encode(record) !== line) this.fault(`Record ${seq} has been edited.`);
    if (seq !== this.#seq + 1) {
      this.fault(`Record ${seq} stands where record ${this.#seq + 1} should: records were removed or reordered.`);
    } else if (this.#hash !== undefined && record.prev !== this.#hash) {
      this.fault(`Record ${seq} does not follow from the one before: the log was tampered with up to here.`);
    } else if (row && !isFiledRightly(record, row)) {
      this.fault(`Record ${seq} is filed under the wrong number, user or kind.`);
    }
    for (const { length, head, at } of this.#checkpoints) {
      if (length === seq && head !== hash) this.fault(`The log up to record ${seq} is not the one signed at ${at}.`);
    }
    this.#seq = seq;
    this.#hash = hash;
  }

  finish(last: Checkpoint | undefined): Verdict {
    const signed = last && isSignedBy(last, this.publicKey) ? last : undefined;
    if (!signed) this.fault("The log does not end in a checkpoint that is signed by this key.");
    else if (signed.length < this.#seq) this.fault(`The records after ${signed.length} are not signed.`);
    else if (signed.length === this.#seq && signed.head !== this.#hash) {
      this.fault("The records are not those that the last checkpoint was signed for.");
    }
    for (const { length, at } of [...(signed ? [signed] : []), ...this.#checkpoints]) {
      if (length > this.#seq)
        this.fault(`The tail is cut off: the log ends at ${this.#seq}, but had ${length} records at ${at}.`);
    }
    const problems = [...new Set(this.#problems)];
    return { intact: problems.length === 0, records: this.#records, problems, checkpoint: signed ?? null };
  }
}

/** The rows and the checkpoint that belong together, although others append meanwhile. */
async function snapshot(log: AuditLog) {
  const stored = await lastAuditSeq(log.db);
  const checkpoint = await log.checkpoint();
  return { checkpoint, rows: auditRows(log.db, Math.max(stored, checkpoint?.length ?? 0)) };
}

export async function verifyStore(log: AuditLog, earlier: readonly Checkpoint[] = []): Promise<Verdict> {
  const check = new ChainCheck(log.key.publicKey, earlier);
  const { rows, checkpoint } = await snapshot(log);
  // SQLite's queries never yield, and a receipt runs this beside live traffic.
  const pace = new Pace();
  for await (const row of rows) {
    if (pace.due) await pace.rest();
    check.add(row.record, row);
  }
  return check.finish(checkpoint);
}

/** Every record as it was hashed, and last the checkpoint. */
export async function* exportLines(log: AuditLog): AsyncGenerator<string> {
  const { rows, checkpoint } = await snapshot(log);
  for await (const { record } of rows) yield `${record}\n`;
  if (checkpoint) yield `${encode(checkpoint)}\n`;
}

export async function verifyExport(
  lines: AsyncIterable<string> | Iterable<string>,
  publicKey: string,
  earlier: readonly Checkpoint[] = [],
): Promise<Verdict> {
  const check = new ChainCheck(publicKey, earlier);
  let held: string | undefined;
  for await (const text of lines) {
    const line = text.trim();
    if (line === "") continue;
    if (held !== undefined) check.add(held);
    held = line;
  }
  const checkpoint = readAs(checkpointSchema, held ?? "");
  if (!checkpoint && held !== undefined) check.add(held);
  return check.finish(checkpoint);
}
