// What must hold of a released store under this checkout, on either engine.
import { fileURLToPath } from "node:url";
import Database from "better-sqlite3";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { ReplayHomeserver } from "../../../src/demo/replay-homeserver.ts";
import { Written } from "../../release/written.js";
import { path } from "../../support/http.js";
import { waitFor } from "../../support/wait.js";

const V1 = "/_matrix/federation/v1";
const fromHere = (relative) => fileURLToPath(new URL(relative, import.meta.url));

export const written = new Written(fromHere("../../release/format-1/written"));
export const restore = (postgres) => written.restore({ checkout: fromHere("../../../"), ReplayHomeserver, postgres });

export async function dispose(lethe) {
  await lethe?.stop();
  lethe?.home.close();
}

const { users, rooms, said, traces, auditKey, strangers, friend } = written.facts;
const standIns = written.records("stand-ins.jsonl");
const leaks = (event) => traces.some((trace) => JSON.stringify(event).includes(trace));
const withoutUnsigned = ({ unsigned: _, ...event }) => event;
const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

/** A stand-in whose content leaked loses it, and keeps everything else and so its ID. */
function expectSame(current, released, id) {
  const comparable = (event) => ({ ...withoutUnsigned(event), ...(leaks(released) && { content: undefined }) });
  expect(current && comparable(current), id).toEqual(comparable(released));
  expect(leaks(current), id).toBe(false);
}

/** Throws unless every row that the release wrote is in the store, whatever columns and rows were added. */
export async function expectEveryRow(lethe, postgres) {
  const released = new Database(":memory:").exec(written.dump("sqlite"));
  const current = postgres ? undefined : new Database(lethe.path("data/lethe.db"), { readonly: true });
  const select = (sql) => current?.prepare(sql).all() ?? postgres.query(sql, lethe.config.database_url);
  const asText = (rows) => rows.map((row) => JSON.stringify(Object.values(row).map(String)));
  for (const table of released.prepare("select name from sqlite_schema where type = 'table'").pluck().all()) {
    const columns = released.pragma(`table_info(${table})`).map(({ name }) => name);
    const sql = `select ${columns} from ${table}`;
    expect(asText(await select(sql)), table).toEqual(expect.arrayContaining(asText(released.prepare(sql).all())));
  }
  current?.close();
}

/** `getPostgres` gives a running cluster. Without it the store is in SQLite. */
export function releasedStoreSuite(getPostgres = () => undefined) {
  let lethe;
  const status = (user) => lethe.admin("POST", "status", { user_id: user });
  const get = async (server, target) => (await lethe.federation(server, "GET", V1 + target)).json;

  /** All that a server gets by paging back from the room's newest event, and from every event that it hears of. */
  async function history(server, roomId) {
    const room = lethe.home.room(roomId);
    const newest = [...room.events.keys()].at(-1);
    const events = await lethe.home.replay
      .peer(server)
      .scrollBack({ name: lethe.home.name, url: lethe.url("federation") }, room, [newest]);
    return new Map(events.map(({ id, json }) => [id, json]));
  }

  beforeAll(async () => {
    lethe = await restore(getPostgres());
  });
  afterAll(() => dispose(lethe));

  test("it opens with every row, and its audit log extends the old checkpoint and receipt", async () => {
    const earlier = ["checkpoint.jsonl", "receipt.txt"].flatMap((name) => ["--checkpoint", written.path(name)]);
    const records = written.lines("audit.jsonl").length - 1;
    expect(await lethe.json("audit", "verify", ...earlier)).toMatchObject({ intact: true, records });
    await expectEveryRow(lethe, getPostgres());
  });

  describe("once Lethe runs on it", () => {
    beforeAll(() => lethe.start());

    test.each(Object.entries(said.erasures))("%s's erasure keeps its state, dates and steps", async (name, before) => {
      const now = await status(users[name]);
      const kept = ["user_hash", "state", "source", "shielded", "requested_at", "cut_off", "due_at", "finished_at"];
      expect(pick(now, kept)).toEqual(pick(before, kept));
      const done = ({ steps }) =>
        steps.filter(({ state }) => state === "done").map((step) => pick(step, ["name", "updated_at"]));
      expect(done(now)).toEqual(expect.arrayContaining(done(before)));
    });

    test("rooms keep their status, policy and exposures", async () => {
      const kept = (room) => pick(room, ["room_id", "status", "policy", "policy_overridden", "exposures"]);
      expect((await lethe.admin("GET", "rooms")).rooms.map(kept)).toEqual(expect.arrayContaining(said.rooms.map(kept)));
    });

    test("each stand-in is served by its ID as it was", async () => {
      expect(new Set(standIns.map(({ kind }) => kind))).toEqual(new Set(["hidden", "bridged"]));
      for (const { server, id, event } of standIns) {
        expectSame((await get(server, path`/event/${id}`)).pdus?.[0], event, id);
      }
    });

    test.each(["v2", "v10", "v12", "visited"])("history in the %s room has the same stand-ins", async (name) => {
      const given = standIns.filter(({ room }) => room === rooms[name]);
      expect(given.length).toBeGreaterThan(10);
      for (const server of new Set(given.map((standIn) => standIn.server))) {
        const events = await history(server, rooms[name]);
        for (const { id, event } of given.filter((standIn) => standIn.server === server)) {
          expectSame(events.get(id), event, id);
        }
      }
    });

    test("a server that joins now gets the stand-ins that the earlier stranger got", async () => {
      const proxy = { name: lethe.home.name, url: lethe.url("federation") };
      await lethe.home.replay.peer("later.test:8448").join(proxy, lethe.home.room(rooms.v12), "carol");
      const events = await history("later.test:8448", rooms.v12);
      for (const { id, event } of standIns.filter(({ room }) => room === rooms.v12)) {
        expectSame(events.get(id), event, id);
      }
    });

    test("the server that knew the user still gets her real events", async () => {
      const senders = [...(await history(friend, rooms.v10)).values()].map(({ sender }) => sender);
      expect(senders).toContain(users.alice);
    });

    test("an erased user's upload is still withheld", async () => {
      expect(await get(strangers[0], "/media/download/alicePhoto")).toMatchObject({ errcode: "M_NOT_FOUND" });
    });

    test("consents stand, and an old link still opens", async () => {
      expect(await lethe.json("consent", "status")).toMatchObject(said.consent);
      expect((await lethe.ask("client", "GET", written.facts.consentLink)).text).toContain(users.bob);
    });

    test("the notices that were owed are delivered, and none is repeated", async () => {
      await waitFor("the notices", () => lethe.home.notices.length >= 2, { timeout: 30_000 });
      const delivered = lethe.home.notices.map(({ bridge, user_id: user }) => `${bridge} ${user}`);
      expect(delivered.sort()).toEqual([`irc ${users.dora}`, `irc ${users.heidi}`]);
    });

    test("the admin token, the audit key and the egress CA are the same", async () => {
      for (const file of ["data/admin-api.token", "data/egress-ca.pem"]) {
        expect(lethe.read(file)).toBe(written.read(`installation/${file}`));
      }
      expect((await lethe.json("audit", "key")).public_key).toBe(auditKey);
    });

    test("a grace period ends on its due date, and an erasure that was under way goes on", async () => {
      expect(lethe.home.account(users.alice).deactivated).toBe(false);
      await lethe.stop();
      const leave = { sender: users.heidi, type: "m.room.member", content: { membership: "leave" } };
      lethe.home.replay.append(lethe.home.room(rooms.replaced), { ...leave, stateKey: users.heidi });
      // Alice shared rooms with another server, which is not there to be told.
      lethe.configure({ notices: { send: false } });
      lethe.setClock(Date.parse(said.erasures.alice.due_at));
      await lethe.start();
      for (const user of [users.alice, users.heidi]) {
        await waitFor("the erasure to end", async () => (await status(user)).state === "complete", { timeout: 25_000 });
      }
      expect(lethe.home.account(users.alice)).toMatchObject({ deactivated: true, erased: true, uploads: [] });
      expect(await lethe.json("audit", "verify", "--checkpoint", written.path("checkpoint.jsonl"))).toMatchObject({
        intact: true,
      });
    });
  });
}
