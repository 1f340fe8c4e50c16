import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { contentHash, eventIdOf, hasValidContentHash } from "../../../src/matrix/hashes.ts";
import { parseJson } from "../../../src/matrix/json.ts";
import { readPdu } from "../../../src/matrix/pdu.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { ROOM_VERSIONS, roomVersion } from "../../../src/matrix/room-versions.ts";
import { errorOf } from "./outcomes.js";

const v = (number) => roomVersion(String(number));
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const STABLE = ROOM_VERSIONS.filter(({ id }) => /^\d+$/.test(id));
const versionsWhere = (holds) => STABLE.filter(holds).map(({ id }) => Number(id));
const sha256 = (text) => createHash("sha256").update(text).digest("base64").replace("=", "");

const message = {
  type: "m.room.message",
  room_id: "!r:a",
  sender: "@alice:a",
  content: { body: "hello" },
  depth: 4,
  origin_server_ts: 1000,
  prev_events: ["$prev"],
  auth_events: ["$auth"],
};

test("versions 1 to 12 are known, and no others", () => {
  expect(range(1, 12).map((number) => v(number).id)).toEqual(range(1, 12).map(String));
  expect(["0", "13", "01", "", "constructor"].filter(roomVersion)).toEqual([]);
});

describe("redaction", () => {
  test.each([
    ["m.room.member", "membership", range(1, 12)],
    ["m.room.member", "displayname", []],
    ["m.room.member", "join_authorised_via_users_server", range(9, 12)],
    ["m.room.aliases", "aliases", range(1, 5)],
    ["m.room.create", "creator", range(1, 12)],
    ["m.room.create", "predecessor", [11, 12]],
    ["m.room.join_rules", "allow", range(8, 12)],
    ["m.room.power_levels", "users", range(1, 12)],
    ["m.room.power_levels", "invite", [11, 12]],
    ["m.room.history_visibility", "history_visibility", range(1, 12)],
    ["m.room.redaction", "redacts", [11, 12]],
    ["m.room.message", "membership", []],
    ["constructor", "name", []],
  ])("%s keeps %s in versions %j", (type, key, versions) => {
    const keeps = (version) => key in redact({ type, content: { [key]: "x" } }, version).content;
    expect(versionsWhere(keeps)).toEqual(versions);
  });

  test.each([
    ["origin", range(1, 10)],
    ["prev_state", range(1, 10)],
    ["membership", range(1, 10)],
    ["signatures", range(1, 12)],
    ["redacts", []],
    ["unsigned", []],
  ])("the top-level %s is kept in versions %j", (key, versions) => {
    expect(versionsWhere((version) => key in redact({ ...message, [key]: {} }, version))).toEqual(versions);
  });

  test("from version 11 a third-party invite keeps its signed part only", () => {
    const invite = { type: "m.room.member", content: { third_party_invite: { display_name: "Al", signed: { a: 1 } } } };
    expect(redact(invite, v(10)).content).toEqual({});
    expect(redact(invite, v(11)).content).toEqual({ third_party_invite: { signed: { a: 1 } } });
    expect(invite.content.third_party_invite.display_name).toBe("Al");
  });
});

describe("hashes", () => {
  test("the content hash leaves out hashes, signatures and unsigned, but not __proto__", () => {
    const event = parseJson('{"unsigned":{},"hashes":{},"signatures":{},"content":{"n":1.0},"__proto__":1}');
    expect(contentHash(event)).toBe(sha256('{"__proto__":1,"content":{"n":1.0}}'));
  });

  test("redaction breaks the content hash and keeps the ID", () => {
    const event = { ...message, hashes: { sha256: contentHash(message) } };
    expect([event, redact(event, v(10)), message].map(hasValidContentHash)).toEqual([true, false, false]);
    expect(eventIdOf(redact(event, v(10)), v(10))).toBe(eventIdOf(event, v(10)));
  });

  test("an ID is given in version 2, a hash in 3, and a URL-safe hash from 4", () => {
    const event = { event_id: "$given:a", depth: 2, content: { body: "x" }, signatures: {} };
    const hash = sha256('{"content":{},"depth":2,"event_id":"$given:a"}');
    expect(hash).toMatch(/[+/]/);
    expect([2, 3, 4].map((number) => eventIdOf(event, v(number)))).toEqual([
      "$given:a",
      `$${hash}`,
      `$${hash.replaceAll("+", "-").replaceAll("/", "_")}`,
    ]);
  });
});

describe("reading a PDU", () => {
  test("version 1's references are flattened to IDs", () => {
    const json = {
      ...message,
      event_id: "$e:a",
      prev_events: [["$p:a", { sha256: "x" }]],
      auth_events: [["$a:a", {}]],
    };
    expect(readPdu(json, v(1))).toEqual({
      json,
      id: "$e:a",
      roomId: "!r:a",
      type: "m.room.message",
      sender: "@alice:a",
      stateKey: undefined,
      content: { body: "hello" },
      depth: 4,
      timestamp: 1000,
      prevEvents: ["$p:a"],
      authEvents: ["$a:a"],
    });
  });

  test("a version 12 create event gives the room its ID", () => {
    const { room_id: _, ...create } = { ...message, type: "m.room.create", state_key: "" };
    const pdu = readPdu(create, v(12));
    expect(pdu.roomId).toBe(`!${pdu.id.slice(1)}`);
    expect(pdu.stateKey).toBe("");
    expect(() => readPdu(create, v(11))).toThrow("room_id");
  });

  test("a depth beyond 2^53 is read approximately", () => {
    expect(readPdu({ ...message, depth: parseJson("9223372036854775807") }, v(5)).depth).toBe(2 ** 63);
  });

  test("missing content reads as empty", () => {
    const { content: _, ...bare } = message;
    expect(readPdu(bare, v(10)).content).toEqual({});
  });

  test.each([
    ["type", ["secret"]],
    ["sender", ["secret"]],
    ["state_key", ["secret"]],
    ["content", "secret"],
    ["depth", "secret"],
    ["origin_server_ts", "secret"],
    ["prev_events", "secret"],
    ["auth_events", [["secret", {}]]],
  ])("a malformed %s is named, and its value is not", (key, value) => {
    const error = errorOf(() => readPdu({ ...message, [key]: value }, v(10)));
    expect(error).toMatchObject({ status: 400, errcode: "M_BAD_JSON", message: expect.stringContaining(key) });
    expect(error.message).not.toContain("secret");
  });

  test("what is not an event of the room's version is refused", () => {
    for (const json of [null, [], message, { ...message, event_id: "$e:a" }]) {
      expect(errorOf(() => readPdu(json, v(1)))).toMatchObject({ errcode: "M_BAD_JSON" });
    }
  });
});
