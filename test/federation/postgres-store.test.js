import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { readMeta } from "../../src/store/meta.ts";
import { RoomStore } from "../../src/store/rooms.ts";
import { openStore } from "../../src/store/store.ts";
import { fieldsOf, missingFrom } from "../release/surface.js";
import { startPostgres } from "../support/postgres.js";
import { scratchDir } from "../support/processes.js";
import { dispose, expectEveryRow, releasedStoreSuite, restore, written } from "../unit/release/store-suite.js";
import { storeSuite } from "../unit/store/store-suite.js";

let postgres;

beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

const newLocation = async () => ({
  data_dir: join(scratchDir("store"), "data"),
  database_url: await postgres.createDatabase(),
});

describe("on PostgreSQL", () => storeSuite(newLocation));

describe("a released store in PostgreSQL", () => releasedStoreSuite(() => postgres));

test("a released store in SQLite moves to PostgreSQL whole", async ({ onTestFinished }) => {
  const lethe = await restore();
  onTestFinished(() => dispose(lethe));
  lethe.configure({ database_url: await postgres.createDatabase() });
  const fields = fieldsOf("move-store", await lethe.json("move-store"));
  expect(missingFrom(fields, written.lines("surface/move-store-fields.txt"))).toEqual([]);
  await expectEveryRow(lethe, postgres);
});

test("replicas that start together on an empty database migrate it once", async () => {
  const location = await newLocation();
  const stores = await Promise.all([1, 2, 3].map(() => openStore(location)));
  expect(new Set(stores.map(({ secrets }) => secrets.adminToken)).size).toBe(1);
  await Promise.all(stores.map((store) => store.close()));
});

test("a connection that has gone silent is not used again", async () => {
  const location = await newLocation();
  const sockets = [];
  const relay = createServer((near) => {
    const far = connect(postgres.port, "127.0.0.1");
    sockets.push(...[near, far].map((socket) => socket.on("error", () => {})));
    near.pipe(far).pipe(near);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const url = Object.assign(new URL(location.database_url), { port: relay.address().port });
  await (await openStore(location)).close();
  const store = await openStore({ ...location, database_url: `${url}?query_timeout=2000` });
  for (const socket of sockets) socket.unpipe();
  await expect(readMeta(store.db, "store_id")).rejects.toThrow("timeout");
  expect(await readMeta(store.db, "store_id")).toBeTypeOf("string");
  await store.close();
  for (const socket of sockets) socket.destroy();
  relay.close();
});

test("requests that save the same stand-ins in different orders do not deadlock", async () => {
  const store = await openStore(await newLocation());
  const { standIns } = new RoomStore(store.db);
  const recipes = Array.from({ length: 3000 }, (_, n) => [`$${n}`, { id: `$for${n}`, kind: "hidden" }]);
  const saves = [recipes, recipes.toReversed()].map((each) => standIns.save("!r:a", "view", new Map(each)));
  expect(await Promise.all(saves)).toEqual([true, true]);
  await store.close();
});
