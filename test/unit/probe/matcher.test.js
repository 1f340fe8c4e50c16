import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Matcher } from "../../../src/probe/matcher.ts";

const hashOf = (text) => createHash("sha256").update(text).digest("hex");
const finds = (userId, text) => new Matcher(hashOf(userId), hashOf).foundIn(text);
const findsKnown = (userId, text) => new Matcher(hashOf(userId), hashOf, userId).foundIn(text);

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
  '{"state_key":"_al:example.org"}',
  '{"state_key":"_@al:example.org_PHONE"}',
  '{"state_key":"rule:@al:example.org"}',
  "@al:example.org:PHONE",
  "@al:example.org:4KQZ",
  "org.matrix.msc3489.beacon_info.@al:example.org.1640000000",
  "al:example.org",
  String.raw`"first line\nal:example.org"`,
  "https://admin.example/users/al:example.org",
  "=40al=3aexample.org",
  String.raw`@al\:example\.org`,
  "@a\u200bl:example.org",
])("finds a user whose ID it knows in %s", (text) => {
  expect(findsKnown("@al:example.org", text)).toBe(true);
});

test("it learns the ID from the first event that has it, and then finds every spelling", () => {
  const matcher = new Matcher(hashOf("@al:example.org"), hashOf);
  expect([matcher.is("@bo:example.org"), matcher.userId]).toEqual([false, undefined]);
  expect([matcher.is("@al:example.org"), matcher.foundIn("_al:example.org")]).toEqual([true, true]);
});

test("a server name with a port ends with the port", () => {
  const texts = ["@al:example.org:8448:PHONE", "@al:example.org:8448.Next", "@al:example.org:84480", "@al:example.org"];
  expect(texts.map((text) => findsKnown("@al:example.org:8448", text))).toEqual([true, true, false, false]);
});

test.each([
  "@al:example.org.uk",
  "@al:example.org:8448",
  "@al:example.organic",
  "@val:example.org",
  "@Al:example.org",
  "#al:example.org",
  "!al:example.org",
  "matrix:r/al:example.org",
  "@_al:example.org",
  "@bridge_al:example.org",
  "@x/al:example.org",
  "val:example.org",
  "@al:example.org-mirror.net",
  "%40al%3Aexample.org%3A8448",
  "@al:example.org%2Euk",
  String.raw`@al:example.org\u002euk`,
  "&#9999999;&constructor;",
])("does not find the user in %s", (text) => {
  expect([finds("@al:example.org", text), findsKnown("@al:example.org", text)]).toEqual([false, false]);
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

test("the probe shares no matching code with the filter", () => {
  const directory = new URL("../../../src/probe/", import.meta.url);
  const sources = readdirSync(directory)
    .filter((file) => !["prober.ts", "schedule.ts"].includes(file))
    .map((file) => readFileSync(new URL(file, directory), "utf8"));
  const imports = sources.flatMap((source) => [...source.matchAll(/from "([^"]+)"/g)].map(([, path]) => path));
  expect(imports).toContain("lru-cache");
  expect(imports.filter((path) => /\/(rewrite|view|rooms\/names|last-check)/.test(path))).toEqual([]);
});
