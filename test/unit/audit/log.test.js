import { createHash } from "node:crypto";
import canonical from "canonical-json";
import nacl from "tweetnacl";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { verifyExport } from "../../../src/audit/verify.ts";
import { openScratchDb } from "../../../src/store/store.ts";
import { auditLogCases, fill, linesOf, logOn } from "./log-cases.js";

describe("on SQLite", () => {
  auditLogCases(async () => {
    const db = await openScratchDb();
    onTestFinished(() => db.destroy());
    return [db, db];
  });
});

describe("an export", () => {
  let log;
  let lines;
  const problemsOf = async (changed, key = log.key.publicKey, earlier = []) =>
    (await verifyExport(changed, key, earlier)).problems.join("\n");

  beforeAll(async () => {
    log = await fill(logOn(await openScratchDb()), 4);
    lines = await linesOf(log);
    return () => log.db.destroy();
  });

  test("can be checked with stock libraries alone", () => {
    const records = lines.map((line) => JSON.parse(line));
    const { signatures, ...checkpoint } = records.pop();
    let previous = "0".repeat(64);
    for (const { hash, ...body } of records) {
      expect(body.prev).toBe(previous);
      previous = createHash("sha256").update(canonical(body)).digest("hex");
      expect(hash).toBe(previous);
    }
    expect(checkpoint).toMatchObject({ length: 4, head: previous });
    const bytes = (text) => Buffer.from(text, "base64");
    const signature = bytes(signatures["example.org"]["ed25519:lethe_audit"]);
    expect(nacl.sign.detached.verify(Buffer.from(canonical(checkpoint)), signature, bytes(log.key.publicKey))).toBe(
      true,
    );
  });

  test("fails if any one character is changed", async () => {
    const text = lines.join("");
    const unnoticed = [];
    for (let index = 0; index < text.length; index++) {
      const changed = `${text.slice(0, index)}${text[index] === "~" ? "x" : "~"}${text.slice(index + 1)}`;
      if ((await problemsOf(changed.split("\n"))) === "") unnoticed.push(index);
    }
    // A key's ID is only a label, and is not signed.
    const label = text.indexOf("ed25519:lethe_audit");
    expect(unnoticed.filter((index) => index < label || index >= label + 19)).toEqual([]);
  });

  test.each([
    ["swapped records", (all) => [all[0], all[2], all[1], ...all.slice(3)], "removed or reordered"],
    ["a repeated record", (all) => [all[0], ...all], "removed or reordered"],
    ["a cut-off file", (all) => all.slice(0, 3), "does not end in a checkpoint"],
    ["an empty file", () => [], "does not end in a checkpoint"],
    [
      "a field that the encoder would drop",
      (all) => all.with(1, all[1].replace("{", '{"__proto__":{},')),
      "cannot be read",
    ],
    ["a repeated key", (all) => all.with(1, all[1].replace("{", '{"count":9,')), "2 has been edited"],
  ])("fails with %s", async (_, change, problem) => {
    expect(await problemsOf(change(lines))).toContain(problem);
  });

  test("fails under another key, or against another log's checkpoint", async () => {
    const other = logOn(await openScratchDb(), { secret: 2 });
    expect(await problemsOf(lines, other.key.publicKey)).toContain("signed by this key");
    expect(await problemsOf(lines, undefined, [await other.checkpoint()])).toContain(
      "earlier checkpoint is not signed",
    );
  });

  test("still verifies with a byte-order mark, CRLF and blank lines", async () => {
    expect(await problemsOf(`\ufeff${lines.join("").replaceAll("\n", "\r\n\r\n")}`.split("\n"))).toBe("");
  });
});
