import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Matcher } from "../../../src/probe/matcher.ts";

const hashOf = (text) => createHash("sha256").update(text).digest("hex");
const finds = (userId, text) => new Matcher(hashOf(userId), hashOf).foundIn(text);

test.each([
  '{"sender":"@al:example.org"}',
  '{"users":{"@al:example.org":100}}',
  String.raw`"\u0040al\u003Aexample.org"`,
  String.raw`"{\"nested\":\"\\u0040al:example.org\"}"`,
  "https://matrix.to/#/%40al%3Aexample.org?via=x",
  "https://r.example/?to=%2540al%253aexample.org",
  "matrix:u/al:example.org?action=chat",
  "&#64;al&#x3a;example.org",
  "&amp;commat;al&colon;example.org",
  "ask @al:example.org.",
  "ask @al:example.org...or not",
  "@al:example.org: hello",
  "mail me@home, or @@al:example.org",
  "%zz %e0%40al:example.org",
])("finds the user in %s", (text) => {
  expect(finds("@al:example.org", text)).toBe(true);
});

test.each([
  "@al:example.org.uk",
  "@al:example.org:8448",
  "@al:example.organic",
  "@val:example.org",
  "@Al:example.org",
  "al:example.org",
  "&#9999999;&constructor;",
])("does not find the user in %s", (text) => {
  expect(finds("@al:example.org", text)).toBe(false);
});

test.each([
  '@Odd "name"/\\!:example.org',
  "@a%41:example.org",
  "@a@b:[::1]:8448",
  "@zoë:127.0.0.1:8448",
  "@:example.org",
])("finds the historical ID %s, plain and in a link", (userId) => {
  expect(finds(userId, JSON.stringify({ sender: userId }))).toBe(true);
  expect(finds(userId, `https://matrix.to/#/${encodeURIComponent(userId)}`)).toBe(true);
});

test("the probe imports nothing of the rewriter's", () => {
  const directory = new URL("../../../src/probe/", import.meta.url);
  const sources = readdirSync(directory)
    .filter((file) => !["prober.ts", "schedule.ts"].includes(file))
    .map((file) => readFileSync(new URL(file, directory), "utf8"));
  const imports = sources.flatMap((source) => [...source.matchAll(/from "([^"]+)"/g)].map(([, path]) => path));
  expect(imports).toContain("lru-cache");
  expect(imports.filter((path) => /\/(rewrite|rooms|proxy)\//.test(path))).toEqual([]);
});
