import fc from "fast-check";
import { expect, test } from "vitest";
import { aclAllows } from "../../../src/matrix/server-acl.ts";
import { SEEDED } from "./arbitraries.js";

test.each([
  ["a room without an ACL allows everyone", undefined, "a.example", true],
  ["an empty ACL allows no one", {}, "a.example", false],
  ["deny comes before allow", { allow: ["*"], deny: ["*.example"] }, "a.example", false],
  ["a port is no way round a denial", { allow: ["*"], deny: ["a.example"] }, "a.example:8448", false],
  ["nor is a change of case", { allow: ["*"], deny: ["A.example"] }, "a.EXAMPLE", false],
  ["a glob covers the whole name", { allow: ["a.example"] }, "a.example.org", false],
  ["a dot is only a dot", { allow: ["a.example"] }, "a-example", false],
  ["IP literals are allowed by default", { allow: ["*"] }, "192.0.2.1", true],
  ["IPv4 literals can be denied", { allow: ["*"], allow_ip_literals: false }, "192.0.2.1:8448", false],
  ["IPv6 literals can be denied", { allow: ["*"], allow_ip_literals: false }, "[2001:db8::1]", false],
  ["a name with digits is no literal", { allow: ["*"], allow_ip_literals: false }, "192.0.2.1.example", true],
  ["wrong types are ignored", { allow: [1, "*"], deny: "*", allow_ip_literals: 0 }, "192.0.2.1", true],
  ["a glob full of stars is decided", { allow: [`${"*a".repeat(100)}b`] }, "a".repeat(255), false],
])("%s", (_rule, content, serverName, allowed) => {
  expect(aclAllows(content, serverName)).toBe(allowed);
});

test("* stands for any run of characters and ? for exactly one", () => {
  const over = (alphabet) => fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 6 });
  fc.assert(
    fc.property(over("ab*?"), over("ab"), (glob, host) => {
      const pattern = new RegExp(`^${glob.replaceAll("?", ".").replaceAll("*", ".*")}$`);
      return aclAllows({ allow: [glob] }, host) === pattern.test(host);
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});
