import { expect, test } from "vitest";
import { roomVersion } from "../../../src/matrix/room-versions.ts";
import { senderFor } from "../../../src/repair/redactions/senders.ts";
import { stateSlot } from "../../../src/rewrite/facts.ts";

const [FOUNDER, MOD, AUTHOR, BYSTANDER] = ["founder", "mod", "author", "bystander"].map((name) => `@${name}:home.test`);
const REMOTE = "@mod:other.test";
const isOurs = (userId) => userId.endsWith(":home.test");

function room(version, levels, joined) {
  const members = joined.map((userId) => [stateSlot("m.room.member", userId), { membership: "join" }]);
  const state = new Map([
    [stateSlot("m.room.create"), { sender: FOUNDER, settings: {} }],
    [stateSlot("m.room.power_levels"), { settings: { users: { [MOD]: "50", [REMOTE]: 100 }, ...levels } }],
    ...members,
  ]);
  return { state, version: roomVersion(version) };
}

test.each([
  ["the author, for another server's moderator", room("9", {}, [REMOTE, MOD, AUTHOR]), AUTHOR],
  ["a moderator, once the author has left", room("9", {}, [REMOTE, MOD]), MOD],
  ["a moderator, if the author is muted", room("9", { events_default: 10 }, [MOD, AUTHOR]), MOD],
  ["a moderator, if redactions take power", room("9", { events: { "m.room.redaction": 50 } }, [MOD, AUTHOR]), MOD],
  ["a creator, where creators outrank all", room("12", { events_default: 100 }, [FOUNDER, MOD, AUTHOR]), FOUNDER],
  ["nobody, rather than a bystander", room("11", {}, [REMOTE, FOUNDER, BYSTANDER]), undefined],
])("a second redaction comes from %s", (_, state, expected) => {
  expect(senderFor(state, [REMOTE, AUTHOR], isOurs)).toBe(expected);
});
