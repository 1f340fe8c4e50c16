import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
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
