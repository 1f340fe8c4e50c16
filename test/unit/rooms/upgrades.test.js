import { expect, test } from "vitest";
import { MatrixError } from "../../../src/matrix/errors.ts";
import { roomVersion } from "../../../src/matrix/room-versions.ts";
import { stateSlot } from "../../../src/rewrite/facts.ts";
import { Upgrades } from "../../../src/rooms/upgrades.ts";

const [ANN, BOB, EVE] = ["@ann:a.test", "@bob:a.test", "@eve:a.test"];
const ban = (reason) => ({ membership: "ban", reason });
const byBob = (type, content, stateKey = "", timestamp = 1000) => ({ type, stateKey, content, sender: BOB, timestamp });

/** `written` is state as `[sender, type, content, state key]`. */
function room(id, predecessor, written = []) {
  const base = { room_id: id, depth: 1, origin_server_ts: 1, prev_events: [], auth_events: [] };
  const state = written.map(([sender, type, content, state_key = ""]) =>
    Buffer.from(JSON.stringify({ ...base, sender, type, content, state_key })),
  );
  const create = { sender: BOB, timestamp: 1000, settings: { predecessor: { room_id: predecessor ?? null } } };
  return {
    id,
    heads: ["$head"],
    version: roomVersion("10"),
    state: new Map([[stateSlot("m.room.create"), create]]),
    subjects: new Map(written.length > 0 ? [[ANN, { user: { lifted: false } }]] : []),
    reader: { withState: (_, use) => use({ state }) },
  };
}

function originalsOf(successor, others, { failure = 502, erasedThere } = {}) {
  const open = async (id) =>
    [successor, ...others].find((each) => each.id === id) ??
    Promise.reject(new MatrixError(failure, "M_UNKNOWN", "No"));
  const store = { audiences: async () => new Map(erasedThere ? [["hash", {}]] : []) };
  return new Upgrades({ open }, store, { generation: 1, findByHash: () => erasedThere }).originalsOf(successor);
}

test("her topic and her ban's reason are known again two upgrades later, and nobody else's words are", async () => {
  const first = room("!1:a.test", undefined, [
    [ANN, "m.room.topic", { topic: "hers" }],
    [ANN, "m.room.member", ban("her reason"), EVE],
    [BOB, "m.room.name", { name: "his" }],
  ]);
  const originals = await originalsOf(room("!3:a.test", "!2:a.test"), [first, room("!2:a.test", first.id)]);
  const authors = [
    byBob("m.room.topic", { topic: "hers", "m.topic": {} }),
    byBob("m.room.member", ban("her reason"), EVE),
    byBob("m.room.topic", { topic: "a new one" }),
    byBob("m.room.name", { name: "his" }),
  ].map((event) => originals.authorOf(event)?.userId);
  expect(authors).toEqual([ANN, ANN, undefined, undefined]);
});

test("two rooms that each claim to succeed the other are read to an end", async () => {
  expect((await originalsOf(room("!1:a.test", "!2:a.test"), [room("!2:a.test", "!1:a.test")])).isEmpty).toBe(true);
});

test("after an unreadable room that an erased user was in, what came with the upgrade counts as a copy", async () => {
  const successor = room("!2:a.test", "!1:a.test");
  const originals = await originalsOf(successor, [], { erasedThere: { lifted: false } });
  expect(originals.authorOf(byBob("m.room.name", { name: "a" }))).toBeDefined();
  expect(originals.authorOf(byBob("m.room.name", { name: "a" }, "", 600_000))).toBeUndefined();
  expect((await originalsOf(successor, [], { erasedThere: { lifted: true } })).isEmpty).toBe(true);
  expect((await originalsOf(successor, [])).isEmpty).toBe(true);
});

test("a busy homeserver fails the request rather than passing for a room that is gone", async () => {
  await expect(originalsOf(room("!2:a.test", "!1:a.test"), [], { failure: 503 })).rejects.toMatchObject({
    status: 503,
  });
});
