import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { Background, ROOMS_AT_ONCE } from "../../../src/rooms/background.ts";
import { scratchDir } from "../../support/processes.js";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";
import { waitFor } from "../../support/wait.js";

const world = useStubWorld();
const endpointOf = ({ target }) => target.split(/[/?]/)[4];
const ownEndpoints = () => world.home.ownRequests.map(endpointOf).sort();

afterEach(() => vi.useRealTimers());

/** A proxy whose homeserver lists rooms' heads. An event's `receivedAt` is its timestamp unless a test sets it. */
async function withAdminApi({ status = 200 } = {}) {
  const { home } = world;
  const path = join(scratchDir("token"), "admin.token");
  writeFileSync(path, "token");
  home.intercept = ({ target }, response) => {
    if (!target.startsWith("/_synapse")) return false;
    const [, , , , , id, detail] = target.split(/[/?]/).map(decodeURIComponent);
    if (detail !== "forward_extremities") {
      return response.end(JSON.stringify({ name: id, deactivated: false, erased: false, memberships: {} }));
    }
    const results = home.rooms.get(id).heads.map((head) => ({
      event_id: head.id,
      received_ts: head.receivedAt ?? head.timestamp,
    }));
    return response.writeHead(status).end(JSON.stringify({ results }));
  };
  return world.another({ homeserver: { url: home.url, admin_token_path: path } });
}

/** Records Alice's erasure, lets `meanwhile` happen, and settles the room two minutes later. */
async function settleLate(proxy, room, meanwhile = () => {}) {
  const [hash] = await proxy.app.intake.record([ALICE], { source: "operator", roomIds: [room.id] });
  await meanwhile(proxy.erased.findByHash(hash).cutOff);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 120_000 });
  await proxy.app.jobs.shield(hash);
  return proxy.store.acquaintedWith(hash);
}

const arriveLate = (event) => Object.assign(event, { receivedAt: Date.now() + 90_000 });

test("with the admin API a room costs two federation requests, and a second look at it none", async () => {
  const proxy = await withAdminApi();
  const room = world.visitedRoom();
  await proxy.rooms.settle(room.id);
  await proxy.rooms.open(room.id, { fresh: true });
  expect(ownEndpoints()).toEqual(["event", "state"]);
  const said = room.say(BOB, "later");
  expect((await proxy.rooms.open(room.id, { fresh: true })).heads).toEqual([said.id]);
});

test("a fork is still resolved by the homeserver's template", async () => {
  const proxy = await withAdminApi();
  const room = world.visitedRoom();
  room.say(BOB, "aside", { prevs: [room.answer] });
  expect((await proxy.rooms.open(room.id)).heads).toHaveLength(2);
  expect(ownEndpoints()).toContain("make_leave");
});

test("rooms are read without an admin API that fails, which is then left alone", async () => {
  const proxy = await withAdminApi({ status: 500 });
  for (const room of [world.visitedRoom(), world.visitedRoom()]) {
    expect((await proxy.rooms.open(room.id)).heads).toEqual([room.heads[0].id]);
  }
  expect(world.home.requests.filter(({ target }) => target.endsWith("extremities"))).toHaveLength(1);
});

test("a server of long standing is acquainted though a quiet room is read late", async () => {
  const room = world.visitedRoom();
  room.member("@frank:old.test", "join");
  expect(await settleLate(await withAdminApi(), room)).toEqual(["old.test"]);
});

test("and though a busy one is, while a backdated join that came meanwhile counts for nothing", async () => {
  const proxy = await withAdminApi();
  const room = world.visitedRoom();
  room.member("@frank:old.test", "join");
  const acquainted = await settleLate(proxy, room, async (cutOff) => {
    await proxy.rooms.note(room.id, cutOff);
    arriveLate(room.member("@carol:late.test", "join"));
  });
  expect(acquainted).toEqual(["old.test"]);
});

test("heads that are noted long after the cut-off vouch for nobody", async () => {
  const proxy = await withAdminApi();
  const room = world.visitedRoom();
  const acquainted = await settleLate(proxy, room, async (cutOff) => {
    arriveLate(room.member("@carol:late.test", "join"));
    vi.useFakeTimers({ toFake: ["Date"], now: cutOff + 100_000 });
    await proxy.rooms.note(room.id, cutOff);
  });
  expect(acquainted).toEqual([]);
});

test("an erasure reads many rooms at once, hides the user meanwhile, and leaves room for a caller", async () => {
  const rooms = Array.from({ length: 2 * ROOMS_AT_ONCE }, () => world.visitedRoom());
  const last = rooms.sort((a, b) => (a.id < b.id ? -1 : 1)).at(-1);
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  world.home.intercept = (request) =>
    endpointOf(request) === "timestamp_to_event" && !decodeURIComponent(request.target).includes(last.id) && released;
  const erasing = world.proxy.erase(ALICE, ...rooms);
  await waitFor("the first rooms", () => world.home.ownRequests.length === ROOMS_AT_ONCE);
  expect(world.proxy.app.tasks.list()).toEqual([{ label: "Reading rooms", done: 0, total: rooms.length }]);

  last.clock = Date.now() + 1;
  const { status, text } = await world.stranger.join(last);
  expect(status).toBe(200);
  expect(text).not.toContain(ALICE);
  release(false);
  await erasing;
  expect(await world.proxy.store.roomsOf(world.proxy.erased.hashOf(ALICE))).toHaveLength(rooms.length);
});

test("a homeserver that lets few requests wait is asked for fewer, and every room is read", async () => {
  const rooms = Array.from({ length: 30 }, () => world.visitedRoom());
  let waiting = 0;
  world.home.intercept = async (_, response) => {
    if (waiting >= 6) return response.writeHead(429).end('{"errcode":"M_LIMIT_EXCEEDED","retry_after_ms":100}');
    waiting++;
    await new Promise((resolve) => setTimeout(resolve, 5));
    waiting--;
    return false;
  };
  await world.proxy.erase(ALICE, ...rooms);
  expect(await world.proxy.store.roomsOf(world.proxy.erased.hashOf(ALICE))).toHaveLength(rooms.length);
});

test("background work slows down for a caller, but not for good", async () => {
  vi.useFakeTimers();
  const background = new Background();
  let running = 0;
  const work = async () => {
    running++;
    await new Promise((resolve) => setTimeout(resolve, 100));
    running--;
  };
  for (let count = 0; count < 1000; count++) background.run(work);
  const seen = [];
  for (let second = 0; second < 3; second++) {
    background.giveWay();
    await vi.advanceTimersByTimeAsync(1000);
    seen.push(running);
  }
  expect(seen).toEqual([1, ROOMS_AT_ONCE, ROOMS_AT_ONCE]);
});
