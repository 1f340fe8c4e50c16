// What the audit log must do on either engine.
import { sql } from "kysely";
import { expect, test } from "vitest";
import { AuditLog, REFUSED_SERVERS_PER_ROOM_AND_DAY } from "../../../src/audit/log.ts";
import { encode, hashOf } from "../../../src/audit/statements.ts";
import { exportLines, verifyExport, verifyStore } from "../../../src/audit/verify.ts";
import { engineOf } from "../../../src/store/database.ts";
import { ErasureStore } from "../../../src/store/erasures.ts";
import { ProbeStore } from "../../../src/store/probes.ts";
import { Secrets } from "../../../src/store/secrets.ts";

const DAY = 86_400_000;

export const logOn = (db, { secret = 1, now } = {}) =>
  new AuditLog({ db, secrets: new Secrets(Buffer.alloc(32, secret)), serverName: "example.org", now });

export const step = (count) => ({ type: "step", user: "a1b2", step: "uploads", outcome: "done", count });

export async function fill(log, records) {
  await log.db.transaction().execute(async (trx) => {
    for (let count = 1; count <= records; count++) await log.append(step(count), trx);
  });
  return log;
}

export async function linesOf(log) {
  const lines = [];
  for await (const line of exportLines(log)) lines.push(line);
  return lines;
}

/** Acts as someone who has the database but not the secret. */
async function tamper(db, ...statements) {
  const unguard =
    engineOf(db) === "sqlite"
      ? ["drop trigger if exists audit_log_no_update", "drop trigger if exists audit_log_no_delete"]
      : ["drop trigger if exists audit_log_no_change on audit_log"];
  for (const statement of [...unguard, ...statements]) await sql.raw(statement).execute(db);
}

const problemsOf = async (log, earlier) => (await verifyStore(log, earlier)).problems.join("\n");

/** `openReplicas()` gives two handles on one new, migrated database. */
export function auditLogCases(openReplicas) {
  const filled = async (records) => fill(logOn((await openReplicas())[0]), records);

  test("an empty log and one of several pages verify, in the store and exported", async () => {
    for (const records of [0, 1001]) {
      const log = await filled(records);
      const expected = { intact: true, records, problems: [], checkpoint: { length: records } };
      expect(await verifyStore(log)).toMatchObject(expected);
      expect(await verifyExport(await linesOf(log), log.key.publicKey)).toMatchObject(expected);
    }
  });

  test("replicas that append at once keep one chain, which verifies meanwhile", async () => {
    const logs = (await openReplicas()).map((db) => logOn(db));
    const appends = Array.from({ length: 40 }, (_, index) => logs[index % 2].append(step(index)));
    const [during] = await Promise.all([appends[3].then(() => problemsOf(logs[0])), ...appends]);
    expect(during).toBe("");
    expect(await verifyStore(logs[1])).toMatchObject({ intact: true, records: 40 });
    expect(new Set((await logs[0].recordsOf("a1b2")).map(({ count }) => count)).size).toBe(40);
  });

  test("a record falls with its transaction and leaves no gap", async () => {
    const log = await filled(1);
    const failing = log.db.transaction().execute(async (trx) => {
      await log.append(step(99), trx);
      throw new Error("no");
    });
    await expect(failing).rejects.toThrow("no");
    await log.append(step(2));
    expect(await verifyStore(log)).toMatchObject({ intact: true, records: 2 });
  });

  test("the database refuses to change a record, and the log refuses a user ID", async () => {
    const log = await filled(1);
    await expect(sql`delete from audit_log`.execute(log.db)).rejects.toThrow("append-only");
    await expect(sql`update audit_log set record = ''`.execute(log.db)).rejects.toThrow("append-only");
    await expect(log.append({ ...step(1), user: "@alice:example.org" })).rejects.toThrow("hash only");
  });

  test.each([
    ["an edit", [`update audit_log set record = replace(record, '"count":3', '"count":0')`], "3 has been edited"],
    ["a removal", ["delete from audit_log where seq = 3"], "4 stands where record 3 should"],
    ["a removed start", ["delete from audit_log where seq = 1"], "2 stands where record 1 should"],
    ["a move", ["update audit_log set seq = 0 where seq = 3"], "removed or reordered"],
    ["a record hidden from receipts", ["update audit_log set user_hash = null where seq = 2"], "2 is filed under"],
    ["a record counted as an exposure", ["update audit_log set topic = 'exposure' where seq = 2"], "2 is filed under"],
    ["garbage", ["update audit_log set record = '{' where seq = 2"], "2 cannot be read"],
    ["a removed tail", ["delete from audit_log where seq > 3"], "cut off"],
    ["a removed checkpoint", ["delete from audit_head"], "does not end in a checkpoint"],
  ])("%s is found, and a later append does not cover it up", async (_, statements, problem) => {
    const log = await filled(5);
    await tamper(log.db, ...statements);
    expect(await problemsOf(log)).toContain(problem);
    await log.append(step(6));
    expect((await verifyStore(log)).intact).toBe(false);
  });

  test("a chain that was rehashed without the secret is found, and is never signed", async () => {
    const log = await filled(2);
    const { hash: genuine, ...body } = { ...(await log.recordsOf("a1b2"))[1], count: 0 };
    const forged = hashOf(body);
    await tamper(log.db, `update audit_log set record = '${encode({ ...body, hash: forged })}' where seq = 2`);
    expect(await problemsOf(log)).toContain("not those that the last checkpoint was signed for");
    await tamper(log.db, `update audit_head set signed = replace(signed, '${genuine}', '${forged}')`);
    expect(await problemsOf(log)).toContain("does not end in a checkpoint");
    await log.append(step(3));
    expect(await problemsOf(log)).toContain("3 does not follow");
  });

  test("a rollback to an older state shows only against an earlier checkpoint, even once the log has regrown", async () => {
    const log = await filled(3);
    const old = await log.checkpoint();
    await fill(log, 2);
    const kept = await log.checkpoint();
    expect(await problemsOf(log, [old, kept])).toBe("");
    await tamper(log.db, "delete from audit_log where seq > 3", `update audit_head set signed = '${encode(old)}'`);
    expect(await problemsOf(log)).toBe("");
    expect(await problemsOf(log, [kept])).toContain("ends at 3, but had 5 records");
    for (const count of [7, 8, 9]) await log.append(step(count));
    expect(await problemsOf(log, [kept])).toContain("up to record 5 is not the one signed");
  });

  test("an exposure is logged once, however often and wherever it is reported", async () => {
    const logs = (await openReplicas()).map((db) => logOn(db));
    const exposure = { userHash: "a1b2", roomId: "!a:example.org", server: "late.example", reason: "pinned_room" };
    expect((await Promise.all(logs.map((log) => log.appendExposure(exposure)))).sort()).toEqual([false, true]);
    expect(await logs[0].appendExposure({ ...exposure, server: "later.example" })).toBe(true);
    expect(await logs[1].exposureCount()).toBe(2);
  });

  test("refusals grow the log by a bounded number a day, whatever servers do and however many replicas hear them", async () => {
    let time = 0;
    const logs = (await openReplicas()).map((db) => logOn(db, { now: () => time }));
    const refuse = (server, roomId = "!a:example.org") =>
      Promise.all(logs.map((log) => log.appendRefusal({ roomId, server })));
    await Promise.all(Array.from({ length: 100 }, () => refuse("again.example")));
    expect(await logs[0].length()).toBe(1);
    for (let index = 0; index < 200; index++) await refuse(`${index}.example`);
    expect(await logs[0].length()).toBe(REFUSED_SERVERS_PER_ROOM_AND_DAY + 1);
    await refuse("again.example", "!b:example.org");
    time += DAY;
    await refuse("again.example");
    expect((await linesOf(logs[0])).slice(-4, -1).map((line) => JSON.parse(line))).toMatchObject([
      { room: "!a:example.org", server: null },
      { room: "!b:example.org", server: "again.example" },
      { room: "!a:example.org", server: "again.example", at: "1970-01-02T00:00:00.000Z" },
    ]);
  });

  test("probes take users in turn, and a result from before the cut-off does not count", async () => {
    const [db] = await openReplicas();
    const [erasures, probes] = [new ErasureStore(db), new ProbeStore(db)];
    const row = { source: "operator", requested_at: 10, cut_off: 100, erased_on_homeserver: 0, revision: 1 };
    for (const user_hash of ["recent", "older", "observed"]) await erasures.put({ ...row, user_hash, state: "grace" });
    await erasures.put({ ...row, user_hash: "lifted", state: "lifted" });
    await probes.record("recent", "leak", 150);
    await probes.record("recent", "clean", 300);
    await probes.record("older", "exposed", 190);
    await probes.record("older", "incomplete", 200);
    await probes.record("observed", "leak", 50);
    expect(await probes.due(10)).toEqual(["observed", "older", "recent"]);
    expect(await probes.countByOutcome()).toMatchObject({ clean: 1, exposed: 1, leak: 0, unprobed: 1 });
    expect(await probes.resultOf("recent")).toEqual({ outcome: "clean", at: 300 });
    expect(await probes.resultOf("observed")).toBeUndefined();
    for (const at of [1, 2]) await probes.ranAt(at);
    expect(await probes.lastRun()).toBe(2);
  });
}
