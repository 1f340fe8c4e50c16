// Lethe's primitives against Synapse's, on seeded random input. No server runs.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { toBase64 } from "../../src/matrix/base64.ts";
import { canonicalJson } from "../../src/matrix/canonical-json.ts";
import { referenceHash } from "../../src/matrix/hashes.ts";
import { parseJson } from "../../src/matrix/json.ts";
import { readPdu } from "../../src/matrix/pdu.ts";
import { redact } from "../../src/matrix/redaction.ts";
import { ROOM_VERSIONS } from "../../src/matrix/room-versions.ts";
import { aclAllows } from "../../src/matrix/server-acl.ts";
import { hashAndSignEvent, signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { parseAuthorization } from "../../src/matrix/x-matrix.ts";
import { PYTHON } from "../support/synapse-install.js";
import { jsonTexts, numberToken, SEEDED, safeIntegerToken, xMatrixHeaders } from "../unit/matrix/arbitraries.js";
import { errorOf } from "../unit/matrix/outcomes.js";

const ORACLE = fileURLToPath(new URL("python-oracle.py", import.meta.url));

const CONTENT_KEYS = `additional_creators aliases allow ban body creator displayname events events_default
  history_visibility invite join_authorised_via_users_server join_rule kick membership notifications reason redact
  redacts room_version state_default users users_default __proto__`.split(/\s+/);
const TYPES = "aliases create history_visibility join_rules member message power_levels redaction".split(" ");

const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { ...SEEDED, numRuns });

function askPython(question, cases) {
  const input = JSON.stringify(cases);
  const answers = JSON.parse(execFileSync(PYTHON, [ORACLE, question], { input, maxBuffer: 1 << 28 }).toString());
  expect(answers).toHaveLength(cases.length);
  return answers;
}

function events(version) {
  const value = jsonTexts(version.strictCanonicalJson ? safeIntegerToken : numberToken).value.map(parseJson);
  const reference = fc.nat().map((n) => (version.hashedEventIds ? `$${n}` : [`$${n}:a.example`, { sha256: "abc" }]));
  const optional = (fields) => fc.record(fields, { requiredKeys: [] });
  const invite = fc.oneof(value, optional({ signed: value, display_name: value }));
  const relation = fc.oneof(value, optional({ rel_type: value, event_id: value, key: value }));
  const content = fc
    .tuple(
      fc.subarray(CONTENT_KEYS),
      fc.array(value, { minLength: 1, maxLength: 3 }),
      optional({ third_party_invite: invite, "m.relates_to": relation }),
    )
    .map(([keys, values, rest]) => ({
      ...Object.fromEntries(keys.map((key, index) => [key, values[index % values.length]])),
      ...rest,
    }));
  const required = fc.record({
    type: fc.constantFrom(...TYPES).map((type) => `m.room.${type}`),
    sender: fc.constant("@alice:a.example"),
    content,
    depth: fc.nat(),
    origin_server_ts: fc.maxSafeNat(),
    prev_events: fc.array(reference, { maxLength: 2 }),
    auth_events: fc.array(reference, { maxLength: 2 }),
  });
  const extras = optional({
    state_key: fc.constantFrom("", "@bob:b.example"),
    origin: fc.constant("a.example"),
    membership: fc.constant("join"),
    prev_state: fc.constant([]),
    redacts: fc.constant("$target"),
    unsigned: fc.constant({ age: 5 }),
    age_ts: fc.nat(),
    outlier: fc.boolean(),
    destinations: fc.constant(["b.example"]),
    "org.example.extra": value,
  });
  return fc.tuple(required, extras).map(([fields, more]) => {
    const event = { ...fields, ...more };
    if (!version.hashedEventIds) event.event_id = "$event:a.example";
    if (event.type === "m.room.create") event.state_key = "";
    if (!version.roomIdIsCreateHash) event.room_id = "!room:a.example";
    else if (event.type !== "m.room.create") event.room_id = `!${"A".repeat(43)}`;
    return event;
  });
}

test("canonical JSON is what Python's canonicaljson writes", () => {
  const texts = [...sample(jsonTexts().value, 3000), ...sample(numberToken, 10_000)];
  const answers = askPython("canonical", texts);
  for (const [index, text] of texts.entries()) expect(canonicalJson(parseJson(text)), text).toBe(answers[index]);
});

test("every room version of Synapse's is known, but for the one in which no member can be hidden", () => {
  const known = ROOM_VERSIONS.map(({ id }) => id);
  expect(askPython("versions", [null])[0]).toEqual([...known, "org.matrix.msc4242.12"].sort());
});

describe("redaction, hashes, signatures and IDs are Synapse's", () => {
  const seed = Buffer.alloc(32, 7);
  const key = signingKeyFromSeed("ed25519:test", seed);
  let cases;

  beforeAll(() => {
    const questions = ROOM_VERSIONS.flatMap((version) =>
      sample(events(version), 200).map((event) => ({
        version: version.id,
        text: canonicalJson(event),
        seed: toBase64(seed),
      })),
    );
    cases = askPython("event", questions).map((answer, index) => ({ ...questions[index], answer }));
  });

  test.each(ROOM_VERSIONS)("in room version $id", (version) => {
    expect.assertions(200);
    for (const { text, answer } of cases.filter((each) => each.version === version.id)) {
      const signed = hashAndSignEvent(parseJson(text), version, "a.example", key);
      const { id, roomId } = readPdu(signed, version);
      expect({
        signed: canonicalJson(signed),
        redacted: canonicalJson(redact(signed, version)),
        referenceHash: referenceHash(signed, version),
        id,
        roomId,
      }).toEqual(answer);
    }
  });
});

test("an X-Matrix header that both accept means the same to both", () => {
  // An HTTP server trims a header before either parser sees it.
  const headers = sample(xMatrixHeaders(), 20_000)
    .map((header) => header.trim())
    .filter((header) => header.startsWith("X-Matrix") && !errorOf(() => parseAuthorization([header])));
  const answers = askPython("authorization", headers);
  expect(answers.filter(Boolean).length).toBeGreaterThan(2000);
  for (const [index, header] of headers.entries()) {
    if (!answers[index]) continue;
    const { origin, destination = null, signatures } = parseAuthorization([header]);
    expect([origin, signatures[0].key, signatures[0].sig, destination], header).toEqual(answers[index]);
  }
});

test("a server ACL allows whom Synapse's allows", () => {
  const glob = fc.string({ unit: fc.constantFrom(..."aAb.1**?[]"), maxLength: 4 });
  const globs = fc.oneof(fc.array(fc.oneof(glob, fc.constantFrom("*", 1)), { maxLength: 3 }), fc.constant("*"));
  const content = fc.record(
    { allow: globs, deny: globs, allow_ip_literals: fc.constantFrom(true, false, 0) },
    { requiredKeys: ["allow"] },
  );
  const host = fc.constantFrom("a", "A.b", "ab.a", "b1", "1.1.1.1", "1.1.1.1.a", "[::1]");
  const cases = sample(fc.record({ content, host }), 3000);
  const answers = askPython("acl", cases);
  expect(new Set(answers)).toEqual(new Set([true, false]));
  for (const [index, each] of cases.entries()) {
    expect(aclAllows(each.content, each.host), JSON.stringify(each)).toBe(answers[index]);
  }
});
