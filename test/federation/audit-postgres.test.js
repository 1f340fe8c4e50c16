import { afterAll, beforeAll, onTestFinished } from "vitest";
import { connectPostgres } from "../../src/store/database.ts";
import { migrate } from "../../src/store/migrate.ts";
import { startPostgres } from "../support/postgres.js";
import { auditLogCases } from "../unit/audit/log-cases.js";

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

auditLogCases(async () => {
  const url = await postgres.createDatabase();
  const replicas = [connectPostgres(url), connectPostgres(url)];
  onTestFinished(() => Promise.all(replicas.map((db) => db.destroy())));
  await migrate(replicas[0]);
  return replicas;
});
