import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { readMeta } from "../../src/store/meta.ts";
import { openStore } from "../../src/store/store.ts";
import { startPostgres } from "../support/postgres.js";
import { scratchDir } from "../support/processes.js";
import { storeSuite } from "../unit/platform/store-suite.js";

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
