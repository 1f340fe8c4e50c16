import { expect, test, vi } from "vitest";
import { eventIdOf } from "../../../src/matrix/hashes.ts";
import { EventSource } from "../../../src/rooms/event-source.ts";
import { RedactionStore } from "../../../src/store/redactions.ts";
import { BATCH } from "../../../src/view/long-runs.ts";
import { Preparer } from "../../../src/view/preparer.ts";
import { citedIds } from "../../support/remote-server.js";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";

const FOUNDING_EVENTS = 5;
const world = useStubWorld();
const prepare = ({ app }, signal = new AbortController().signal) => new Preparer(app).run(signal);
const backfills = () => world.home.ownRequests.filter(({ target }) => target.includes("/backfill/")).length;

/** Alice and Bob take turns, so that every event is replaced. With `forks`, they sometimes speak at once. */
function conversation(length, { leave = true, forks = false } = {}) {
  const room = world.home.room(10, { signed: false });
  room.member(ALICE, "join");
  for (let turn = 0; turn < length / 2; turn++) {
    room.say(ALICE, "hers");
    const prevs = room.heads;
    room.say(BOB, `his ${turn}`);
    if (forks && turn % 50 === 1) room.say(ALICE, "aside", { prevs });
  }
  if (leave) room.leave = room.member(ALICE, "leave");
  return room;
}

const standInsOf = ({ db }) => db.selectFrom("stand_ins").select(["stand_in_id", "recipe"]).execute();

test("a long run is minted in batches, and hangs together as if in one go", async () => {
  const length = 4 * BATCH;
  const room = conversation(length, { forks: true });
  const replaced = room.events.size - FOUNDING_EVENTS;
  await world.proxy.erase(ALICE, room);
  const get = EventSource.prototype.get;
  let mostHeld = 0;
  vi.spyOn(EventSource.prototype, "get").mockImplementation(function (...args) {
    mostHeld = Math.max(mostHeld, this.reads);
    return get.apply(this, args);
  });
  await prepare(world.proxy);
  vi.restoreAllMocks();
  expect(mostHeld).toBeGreaterThan(BATCH);
  expect(mostHeld).toBeLessThan(1.5 * BATCH);

  const rows = await standInsOf(world.proxy);
  expect(rows).toHaveLength(replaced);
  const ids = new Set(rows.map((row) => row.stand_in_id));
  const cited = rows.flatMap(({ recipe }) => JSON.parse(recipe).prevEvents);
  expect(cited.filter((id) => !ids.has(id)).map((id) => room.events.get(id).type)).toEqual([
    "m.room.history_visibility",
  ]);
});

test("events_per_request limits a run that is read in batches too", async () => {
  const proxy = await world.another({ limits: { events_per_request: 1.5 * BATCH } });
  await proxy.erase(ALICE, conversation(3 * BATCH));
  await prepare(proxy);
  expect(proxy.logs.join()).toContain("needs more of the room than this server will read");
  expect(await proxy.store.preparations.due(1)).toEqual([]);
});

test("after background work the first stranger waits for no run, and only then are redactions followed", async () => {
  const { proxy, stranger } = world;
  const room = conversation(1200);
  await proxy.erase(ALICE, room);
  await prepare(proxy);
  const redactions = new RedactionStore(proxy.db);
  expect(await proxy.store.preparations.due(1)).toEqual([]);
  expect(await redactions.followedRooms(0)).toEqual(new Map());
  expect(await proxy.db.selectFrom("admissions").selectAll().execute()).toEqual([]);

  const [made, before] = [await standInsOf(proxy), backfills()];
  await stranger.join(room);
  const { json, text } = await stranger.backfill(room, citedIds(stranger.joinEvent.prev_events));
  expect(text).toContain("his 599");
  expect(text).not.toContain(ALICE);
  expect(backfills() - before).toBeLessThan(4);
  expect(made.map((row) => row.stand_in_id)).toContain(eventIdOf(json.pdus.at(-1), room.version));
  expect([...(await redactions.followedRooms(0)).keys()]).toEqual([room.id]);
});

test("a short room is left until a stranger asks, and a pinned one until it is open", async () => {
  const { proxy } = world;
  const [short, pinned] = [conversation(20), conversation(1200, { leave: false })];
  await proxy.erase(ALICE, short, pinned);
  await prepare(proxy);
  expect(await standInsOf(proxy)).toEqual([]);
  pinned.member(ALICE, "leave");
  await proxy.rooms.open(pinned.id, { fresh: true });
  await prepare(proxy);
  expect(await standInsOf(proxy)).toHaveLength(1202);
});

test("work that a shutdown cuts short stays due", async () => {
  const { proxy } = world;
  const room = conversation(1.5 * BATCH);
  await proxy.erase(ALICE, room);
  const stop = new AbortController();
  world.home.intercept = ({ target }) => void (target.includes("/backfill/") && stop.abort());
  await expect(prepare(proxy, stop.signal)).rejects.toThrow();
  expect(await proxy.store.preparations.due(1)).toMatchObject([{ roomId: room.id }]);
});
