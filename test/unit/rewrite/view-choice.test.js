// "Who gets what" in docs/how-it-works.md: what one server gets of one erased user.
import { expect, test } from "vitest";
import { chooseView } from "../../../src/rewrite/view-choice.ts";

const PINNED = { reasons: ["founder"], members: [] };
const MEMBER = { stance: "member", inRoom: true };
const ENTERING = { stance: "entering", inRoom: false };

test.each([
  ["a stranger", {}, ENTERING, "stand_ins"],
  ["an acquainted server", { acquainted: true }, ENTERING, undefined],
  ["anyone, once the erasure is lifted", { lifted: true }, ENTERING, undefined],
  ["a stranger in a pinned room", { pins: PINNED }, ENTERING, "real_ids"],
  ["a stranger who only looks at a pinned room", { pins: PINNED }, { stance: "outside", inRoom: false }, "stand_ins"],
  ["a stranger who had real IDs, after the pin has gone", { given: "real_ids" }, MEMBER, "real_ids"],
  ["a member who had stand-ins, after a pin has come", { given: "stand_ins", pins: PINNED }, MEMBER, "stand_ins"],
  ["the same server, entering afresh", { given: "stand_ins", pins: PINNED }, ENTERING, "real_ids"],
  ["a member who had stand-ins, after a cancellation", { given: "stand_ins", lifted: true }, MEMBER, "stand_ins"],
  ["the same server, entering afresh after it", { given: "stand_ins", lifted: true }, ENTERING, undefined],
])("what %s gets", (_, changes, position, expected) => {
  const relation = {
    lifted: false,
    acquainted: false,
    given: undefined,
    pins: { reasons: [], members: [] },
    ...changes,
  };
  expect([...chooseView(new Map([["ann", relation]]), position)]).toEqual([["ann", expected]]);
});
