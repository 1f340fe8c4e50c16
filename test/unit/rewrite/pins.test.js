// "Pinned rooms" in docs/how-it-works.md.
import { expect, test } from "vitest";
import { hideable, pinsOf } from "../../../src/rewrite/pins.ts";
import { taintedBy } from "../../../src/rewrite/taint.ts";
import { factsOf } from "../../support/facts.js";
import { GeneratedRoom, slot } from "../../support/generated-room.js";

const [ANN, BOB, DAVE, CAROL] = ["@ann:home.test", "@bob:home.test", "@dave:home.test", "@carol:other.test"];
const LEVELS = "m.room.power_levels";

const promote = (room, sender = BOB) => room.set(sender, LEVELS, { users: { [BOB]: 100, [ANN]: 50 } });
const demote = (room, options) => room.set(BOB, LEVELS, { users: { [BOB]: 100 } }, options);

/** Sends the power levels again, citing only what the room had before `past`. */
const rerooted = (past) => (room) => {
  const auth = [slot("m.room.create"), slot(LEVELS), slot("m.room.member", BOB)].map((key) =>
    room.stateAfter().get(key),
  );
  past(room);
  demote(room, { auth });
};

const PASTS = {
  "was an ordinary member": () => {},
  "holds power": promote,
  "once held power": (room) => [promote(room), demote(room)],
  "was given power by another server": (room) => [room.member(CAROL, "join"), promote(room, CAROL), demote(room)],
  "set the join rules": (room) => room.set(ANN, "m.room.join_rules", { join_rule: "public" }),
  "set the topic": (room) => room.set(ANN, "m.room.topic", { topic: "hers" }),
  "invited a member": (room) => [room.member(DAVE, "invite", { sender: ANN }), room.member(DAVE, "join")],
  "banned someone": (room) => room.member(DAVE, "ban", { sender: ANN }),
  "was in a room with a policy server": (room) => room.set(BOB, "m.room.policy", { via: "policy.test" }),
  "held power until a re-root": rerooted(promote),
  "held power while a member came, until a re-root": rerooted((room) => [promote(room), room.member(DAVE, "join")]),
};

function pinsIn(room) {
  const read = factsOf(room);
  const tainted = taintedBy(read.facts.values(), ({ names }) => names.includes(ANN));
  return pinsOf(ANN, { naming: read.naming(ANN), tainted }, { ...read, serverName: "home.test" });
}

test.each([
  ["was an ordinary member", 10, [], []],
  ["set the topic", 10, [], []],
  ["holds power", 10, ["power_levels"], []],
  ["once held power", 10, ["power_levels"], []],
  ["set the join rules", 10, ["join_rules"], []],
  ["invited a member", 10, [], [DAVE]],
  ["banned someone", 10, [], [DAVE]],
  ["was in a room with a policy server", 10, ["policy_server"], []],
  ["held power until a re-root", 10, [], []],
  ["held power while a member came, until a re-root", 10, [], [DAVE]],
  ["holds power", 2, ["power_levels"], []],
  ["once held power", 2, [], []],
  ["invited a member", 2, [], []],
  ["was given power by another server", 2, ["power_levels"], []],
])("a user who %s and left, in version %i, pins for %j and by %j", (past, version, reasons, members) => {
  const room = new GeneratedRoom(version, BOB, { signed: false });
  room.member(ANN, "join");
  PASTS[past](room);
  room.member(ANN, "leave");
  expect(pinsIn(room)).toEqual({ reasons, members });
});

test("a founder who is still joined pins for every reason", () => {
  const { reasons } = pinsIn(new GeneratedRoom(12, ANN, { signed: false }));
  expect(reasons).toEqual(["founder", "join_rules", "power_levels", "still_joined"]);
});

test.each([
  ["a member who is hidden too pins nobody", [], [ANN, DAVE]],
  ["a member who cannot be hidden pins whoever invited them", ["still_joined"], []],
])("%s", (_, reasons, hidden) => {
  const candidates = new Map([
    [ANN, { reasons: [], members: [DAVE] }],
    [DAVE, { reasons, members: [] }],
  ]);
  expect([...hideable(candidates)]).toEqual(hidden);
});
