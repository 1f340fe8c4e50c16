import { expect, test } from "vitest";
import { createLogger } from "../../../src/util/log.ts";

function logged(write) {
  const lines = [];
  write(createLogger("info", { write: (line) => lines.push(line) }));
  return lines.map((line) => JSON.parse(line));
}

test.each([
  "no profile for @secret:example.org",
  'no profile for @a"secret\\:[::1]:8448',
  "GET /_matrix/federation/v1/query/profile?user_id=%40secret%3Aexample.org failed",
  "could not fetch https://example.org/secret",
  "bad name %40secret%3Aexample.org",
  "connecting to postgres://lethe:secret@db/lethe",
])("%j is scrubbed wherever it is logged, and the line is still JSON", (text) => {
  const lines = logged((log) => {
    log.warn(text);
    log.warn({ nested: { text } }, "Failed");
    log.error(new Error(text));
  });
  expect(lines).toHaveLength(3);
  expect(JSON.stringify(lines)).not.toContain("secret");
});

test("an error keeps its type and code, and loses what it carries or quotes", () => {
  const carrying = Object.assign(new Error("Query failed"), { code: "23505", detail: "secret", body: "secret" });
  const quoting = new SyntaxError('Unexpected token, "my secret"... is not valid JSON');
  const lines = logged((log) => {
    log.error({ err: carrying }, "Failed");
    log.error({ err: quoting });
    log.error(quoting);
  });
  expect(lines[0].err).toMatchObject({ type: "Error", code: "23505", message: "Query failed" });
  expect(JSON.stringify(lines)).not.toContain("secret");
});
