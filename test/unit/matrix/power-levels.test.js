import { expect, test } from "vitest";
import { parseJson } from "../../../src/matrix/json.ts";
import { PowerLevels } from "../../../src/matrix/power-levels.ts";
import { roomVersion } from "../../../src/matrix/room-versions.ts";

const [ANN, BOB, EVE] = ["@ann:a.test", "@bob:a.test", "@eve:a.test"];
const create = { sender: ANN, content: { creator: ANN, additional_creators: [BOB] } };
const levelsOf = (version, text) => new PowerLevels(roomVersion(version), create, text && parseJson(text));

test.each([
  ["no levels: the creator has 100", "10", undefined, [100, 0, 0]],
  ["a default for the rest", "10", `{"users":{"${ANN}":90},"users_default":5}`, [90, 5, 5]],
  ["strings and floats in old versions", "1", `{"users":{"${ANN}":" 90 ","${BOB}":50.7,"${EVE}":"x"}}`, [90, 50, 0]],
  ["creators above all in version 12", "12", "{}", [Infinity, Infinity, 0]],
])("%s", (_, version, text, expected) => {
  expect([ANN, BOB, EVE].map((userId) => levelsOf(version, text).of(userId))).toEqual(expected);
});

test("an event needs its own level, or else the default for its kind", () => {
  const levels = levelsOf("10", '{"events":{"m.room.name":10},"events_default":3}');
  const needed = [
    ["m.room.name", "state"],
    ["m.room.topic", "state"],
    ["constructor", "message"],
  ];
  expect(needed.map(([type, kind]) => levels.neededFor(type, kind))).toEqual([10, 50, 3]);
});
