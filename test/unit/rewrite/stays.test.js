// "Who gets what" in docs/how-it-works.md: whose time in the room met the user's.
import { expect, test } from "vitest";
import { isLatecomer, overlappingStays, staysIn } from "../../../src/rewrite/stays.ts";
import { factsOf } from "../../support/facts.js";
import { GeneratedRoom } from "../../support/generated-room.js";

const USERS = { ann: "@ann:home.test", carol: "@carol:other.test" };

function roomAfter(story) {
  const room = new GeneratedRoom(10, "@bob:home.test", { signed: false });
  for (const [name, membership] of story.split(", ").map((step) => step.split(" ")))
    room.member(USERS[name], membership);
  return factsOf(room);
}

test.each([
  ["carol join, ann join", true],
  ["ann join, carol join, carol leave", true],
  ["ann join, ann leave, carol join", true],
  ["carol join, ann invite, carol leave", true],
  ["carol join, carol leave, ann join, carol join", true],
  ["carol join, carol leave, ann join", false],
  ["carol join, carol join, carol ban, ann join", false],
  ["ann join, carol invite", false],
  ["ann join, carol knock", false],
])("after %s, Carol's server was there in Ann's time: %s", (story, expected) => {
  const { facts, naming } = roomAfter(story);
  const stays = overlappingStays(staysIn(facts.values()), USERS.ann, naming(USERS.ann));
  expect(stays.some(({ server }) => server === "other.test")).toBe(expected);
});

test("a user whom a room names only after the cut-off is a latecomer", () => {
  const naming = roomAfter("ann join, ann ban").naming(USERS.ann);
  const first = Math.min(...naming.map(({ timestamp }) => timestamp));
  expect([isLatecomer(naming, first - 1), isLatecomer(naming, first)]).toEqual([true, false]);
});
