import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { loadConfig, parseConfig } from "../../../src/config/load.ts";
import { settingsOf } from "../../release/settings.js";
import * as surface from "../../release/surface.js";
import { dispose, restore, written } from "./store-suite.js";

/** These start the command some twenty times each. */
const MANY_COMMANDS = 180_000;
const facts = { ...written.facts, receiptFile: written.path("receipt.txt") };
const gone = (file, current) => surface.missingFrom(current, written.lines(file));

describe("a released config", () => {
  test.each(["smallest", "every-key"])("%s.yaml means what it did", (name) => {
    const settings = settingsOf(loadConfig(written.path(`config/${name}.yaml`)), written.path("config"));
    expect(gone(`config/${name}.txt`, settings)).toEqual([]);
  });

  test.each(written.lines("config/choices.txt"))("may say %s", (line) => {
    const [key, value] = line.split(": ");
    expect(parseConfig(`${written.read("config/smallest.yaml")}${line}\n`, "lethe.yaml")[key]).toBe(value);
  });
});

describe("nothing that was released is gone", () => {
  let lethe;
  beforeAll(async () => {
    lethe = await restore();
    await lethe.start();
  });
  afterAll(() => dispose(lethe));

  test("commands and flags", { timeout: MANY_COMMANDS }, async () => {
    expect(gone("surface/commands.txt", await surface.commandsOf(lethe))).toEqual([]);
  });

  test("metrics and their labels", async () => {
    expect(gone("surface/metrics.txt", await surface.metricsOf(lethe))).toEqual([]);
  });

  test("federation routes", async () => {
    const routes = await surface.federationRoutesOf(lethe, facts.strangers[0], written.lines("surface/federation.txt"));
    expect(gone("surface/federation.txt", routes)).toEqual([]);
  });

  test("the client and metrics listeners' routes", async () => {
    expect(gone("surface/client-and-metrics.txt", await surface.otherRoutesOf(lethe, facts))).toEqual([]);
  });

  test("admin routes and their fields", async () => {
    expect(gone("surface/admin-fields.txt", await surface.adminFieldsOf(lethe, facts))).toEqual([]);
  });

  test("the fields that commands print", { timeout: MANY_COMMANDS }, async () => {
    expect(gone("surface/command-fields.txt", await surface.commandFieldsOf(lethe, facts))).toEqual([]);
  });

  test("an old receipt and an old audit export verify offline", async () => {
    const key = ["--key", facts.auditKey];
    const receipt = await lethe.json("receipt", "verify", facts.receiptFile, ...key, "--user", facts.users.alice);
    expect(receipt).toMatchObject({ valid: true });
    expect(await lethe.json("audit", "verify", written.path("audit.jsonl"), ...key)).toMatchObject({ intact: true });
  });
});

test("a field counts as gone when it is missing or has another type", () => {
  const fields = (value) => surface.fieldsOf("x", value);
  const released = fields({ kept: 1, list: [{ id: "a" }], retyped: 1, wasNull: null });
  const current = fields({ kept: 2, list: [{ name: "a" }], retyped: "1", wasNull: "now set", added: true });
  expect(surface.missingFrom(current, released)).toEqual(["x .list[].id (string)", "x .retyped (number)"]);
});
