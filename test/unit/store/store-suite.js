// What must hold of the store on either engine. `newLocation` gives the config keys of an unused store.
import { copyFileSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { AuditLog } from "../../../src/audit/log.ts";
import { Registry } from "../../../src/erasure/registry.ts";
import { ErasureStore } from "../../../src/store/erasures.ts";
import { Leases } from "../../../src/store/leases.ts";
import { RoomStore } from "../../../src/store/rooms.ts";
import { openStore } from "../../../src/store/store.ts";
import { scratchDir } from "../../support/processes.js";

const ALICE = "@alice:example.org";
const TIME = 1_800_000_000_123;

export function putErasure(db, hash, fields) {
  const row = { user_hash: hash, source: "operator", state: "grace", requested_at: TIME, cut_off: TIME };
  return new ErasureStore(db).change(async (store) =>
    store.put({ ...row, erased_on_homeserver: 0, revision: await store.nextRevision(), ...fields }),
  );
}

export function storeSuite(newLocation) {
  let location;
  let store;
  const opened = [];
  const open = async (where = location) => opened[opened.push(await openStore(where)) - 1];

  beforeEach(async () => {
    location = await newLocation();
    store = await open();
  });
  afterEach(() => Promise.all(opened.splice(0).map((each) => each.close())));

  describe("opening", () => {
    test("keeps data_dir and the secret private, and derives the same keys again", async () => {
      expect(statSync(location.data_dir).mode & 0o777).toBe(0o700);
      expect(statSync(join(location.data_dir, "secret")).mode & 0o777).toBe(0o600);
      const { secrets } = await open();
      expect(secrets.derive("a")).toEqual(store.secrets.derive("a"));
      expect(secrets.derive("a")).not.toEqual(secrets.derive("b"));
      expect(secrets.unseal(store.secrets.seal(ALICE))).toBe(ALICE);
    });

    test("refuses a missing, wrong or damaged secret, and makes no new one", async () => {
      const path = join(location.data_dir, "secret");
      const secret = readFileSync(path);
      rmSync(path);
      await expect(open()).rejects.toThrow("is missing");
      await expect(open()).rejects.toThrow("is missing");
      writeFileSync(path, "ab".repeat(32));
      await expect(open()).rejects.toThrow("is not the secret that this store was made with");
      writeFileSync(path, secret.subarray(0, 20));
      await expect(open()).rejects.toThrow("is damaged");
      writeFileSync(path, secret);
      await open();
    });

    test("refuses a store from a newer release", async () => {
      await sql`insert into migrations values ('9999-future')`.execute(store.db);
      await expect(open()).rejects.toThrow("newer release");
    });

    test("refuses an empty database in place of the one that data_dir was used with", async () => {
      const emptied = { ...(await newLocation()), data_dir: scratchDir() };
      for (const file of ["secret", "store.id"])
        copyFileSync(join(location.data_dir, file), join(emptied.data_dir, file));
      await expect(open(emptied)).rejects.toThrow("erasures would be forgotten");
    });
  });

  describe("queries", () => {
    test("give times and counts as numbers", async () => {
      const erasures = new ErasureStore(store.db);
      await putErasure(store.db, "a", { due_at: TIME + 5, next_run_at: TIME + 5 });
      await putErasure(store.db, "b", { state: "shielded", source: "poll", next_run_at: TIME });
      expect(await erasures.countByState()).toMatchObject({ grace: 1, shielded: 1, complete: 0 });
      expect(await erasures.oldestUnfinished()).toEqual({ requestedAt: TIME, dueAt: TIME + 5 });
      expect(await erasures.dueHashes(TIME, 10)).toEqual(["b"]);
      expect(await erasures.dueHashes(TIME + 5, 10), "requests come before a poll's backlog").toEqual(["a", "b"]);
    });

    test("give an observed erasure its cut-off and its whole grace period when enforcing begins", async () => {
      const erasures = new ErasureStore(store.db);
      await putErasure(store.db, "observed", { cut_off: null, due_at: TIME + 100 });
      await putErasure(store.db, "enforced", { due_at: TIME + 100 });
      await erasures.change((each) => each.beginEnforcing(TIME + 70));
      expect(await erasures.get("observed")).toMatchObject({ cut_off: TIME + 70, due_at: TIME + 170 });
      expect(await erasures.get("enforced")).toMatchObject({ cut_off: TIME, due_at: TIME + 100 });
    });

    test("undo a failed change whole, its audit record included", async () => {
      const audit = new AuditLog({ ...store, serverName: "example.org" });
      const erasures = new ErasureStore(store.db);
      const failing = erasures.change(async (each) => {
        await each.addRooms("a", ["!r:example.org"]);
        await audit.append({ type: "erasure", user: "a", source: "operator" }, each.db);
        throw new Error("Failed");
      });
      await expect(failing).rejects.toThrow("Failed");
      expect([await erasures.rooms("a"), await audit.length()]).toEqual([[], 0]);
    });

    test("let the first to settle a room decide it", async () => {
      const rooms = new RoomStore(store.db);
      await Promise.all(
        ["one.example", "two.example"].map((server) => rooms.settle("!r:example.org", "a", TIME, [server])),
      );
      expect(await rooms.acquaintedWith("a")).toHaveLength(1);
      await rooms.addExposure({ roomId: "!r:example.org", server: "x", userHash: "a", reason: "auth_chain" });
      expect(await rooms.affectedRooms()).toMatchObject([{ users: [{ userHash: "a" }], stranded: 0, exposures: 1 }]);
    });
  });

  describe("a lease", () => {
    test("has one holder at a time, outlasts its term while the work runs, and is free afterwards", async () => {
      const [mine, theirs] = [new Leases(store.db, 1500), new Leases(store.db, 1500)];
      const ran = await mine.run("job", async (lost) => {
        await sleep(1600);
        // On a machine so slow that the renewals came late, the holder must have been told.
        expect((await theirs.run("job", async () => {})) && !lost.aborted).toBe(false);
        expect(await theirs.run("other job", async () => {})).toBe(true);
      });
      expect(ran).toBe(true);
      await expect(theirs.run("job", () => Promise.reject(new Error("Failed")))).rejects.toThrow("Failed");
      expect(await mine.run("job", async () => {})).toBe(true);
    });

    test("passes on when it has expired, and its old holder is told", async () => {
      await new Leases(store.db, 600).run("job", async (lost) => {
        await sql`update leases set holder = 'elsewhere 1', expires_at = 0`.execute(store.db);
        expect(await new Leases(store.db).run("job", async () => {})).toBe(true);
        await expect.poll(() => lost.aborted, { timeout: 20_000 }).toBe(true);
      });
    });
  });

  describe("a registry", () => {
    test("finds that very ID and no other, and keeps it when lifted", async () => {
      const registry = new Registry(store);
      await putErasure(store.db, registry.hashOf("@al:example.org"));
      await registry.sync();
      const { generation } = registry;
      expect(registry.find("@al:example.org")).toMatchObject({ cutOff: TIME, lifted: false });
      for (const id of ["@al:example.org.uk", "@al:example.org:8448", "@Al:example.org"])
        expect(registry.find(id)).toBeUndefined();
      await registry.sync();
      expect(registry.generation).toBe(generation);
      await putErasure(store.db, registry.hashOf("@al:example.org"), { state: "lifted" });
      await registry.sync();
      expect(registry.find("@al:example.org").lifted).toBe(true);
      expect(registry.generation).not.toBe(generation);
    });

    test("holds a writer until every other replica has its change", async () => {
      const [writer, reader] = [0, 1].map(() => new Registry({ ...store, trustFor: 60_000 }));
      await reader.sync();
      await putErasure(store.db, writer.hashOf(ALICE));
      const propagated = writer.propagate().then(() => reader.find(ALICE));
      await sleep(150);
      await reader.sync();
      expect(await propagated).toBeDefined();
    });

    test("gives up on a silent replica only once that replica has stopped serving", async () => {
      const [writer, silent] = [0, 1].map(() => new Registry({ ...store, trustFor: 400 }));
      await silent.sync();
      await putErasure(store.db, writer.hashOf(ALICE));
      await writer.propagate();
      expect(silent.find(ALICE)).toBeUndefined();
      expect(() => silent.assertCurrent()).toThrow(expect.objectContaining({ status: 503 }));
      await silent.sync();
      expect(silent.find(ALICE)).toBeDefined();
    });

    test("stops serving as soon as the store fails", async () => {
      const registry = new Registry({ ...store, trustFor: 60_000 });
      await registry.sync();
      registry.assertCurrent();
      await sql`drop table erasure_revision`.execute(store.db);
      await expect(registry.sync()).rejects.toThrow();
      expect(() => registry.assertCurrent()).toThrow(expect.objectContaining({ status: 503 }));
    });
  });
}
