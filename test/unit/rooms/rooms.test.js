import { expect, test } from "vitest";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";

const world = useStubWorld();
const DAVE = "@dave:home.test";

async function readRoom(build = () => {}) {
  const room = world.visitedRoom();
  build(room);
  await world.proxy.erase(ALICE, room);
  await world.stranger.join(room);
  const ask = () => world.stranger.backfill(room, [room.heads[0].id]);
  await ask();
  return { room, ask };
}

test("a notice about an invented user sends Lethe back to no room", async () => {
  const { ask } = await readRoom();
  const notice = { user_id: "@invented:other.test" };
  const sent = await world.remote("other.test").ask("POST", "/_matrix/federation/v1/user/erase", notice);
  expect(sent.status).toBe(200);
  const before = world.home.ownRequests.length;
  expect((await ask()).text).toContain('"after"');
  expect(world.home.ownRequests.slice(before).map(({ target }) => target)).toEqual([]);
});

test("erasing someone who was only mentioned changes what was worked out before", async () => {
  const { ask } = await readRoom((room) => room.say(BOB, `ask ${DAVE} about it`));
  expect((await ask()).text).toContain(DAVE);
  await world.proxy.erase(DAVE);
  const { status, text } = await ask();
  expect(status).toBe(200);
  expect(text).not.toContain(DAVE);
});

test("a server of long standing is acquainted, though the room is read while the erasure is coming in", async () => {
  const room = world.visitedRoom();
  // No event of this homeserver's follows the join to vouch for its time.
  room.member("@frank:old.test", "join");
  const { intake, jobs } = world.proxy.app;
  const [hash] = await intake.record([ALICE], { source: "operator", roomIds: [room.id] });
  const { text } = await world.remote("old.test").backfill(room, [room.answer.id]);
  await jobs.shield(hash);
  expect(await world.proxy.store.acquaintedWith(hash)).toEqual(["old.test"]);
  expect(text).toContain(ALICE);
});
