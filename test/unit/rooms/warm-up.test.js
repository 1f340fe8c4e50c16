import { expect, test } from "vitest";
import { LARGE_STATE } from "../../../src/rooms/rooms.ts";
import { WarmUp } from "../../../src/rooms/warm-up.ts";
import { ALICE, useStubWorld } from "../../support/stub-world.js";

const world = useStubWorld();
const { signal } = new AbortController();

test("after a restart a large room is read before anyone asks, even if the homeserver is late", async () => {
  const [small, large] = [world.visitedRoom(), world.visitedRoom(10, { signed: false })];
  for (let member = 0; member < LARGE_STATE; member++) large.member(`@member${member}:old.test`, "join");
  await world.proxy.erase(ALICE, small, large);

  const restarted = await world.another({ sharing: true });
  const warmUp = new WarmUp(restarted.app);
  world.home.intercept = (_, response) => response.writeHead(503).end();
  await warmUp.run(signal);
  world.home.intercept = undefined;
  await warmUp.run(signal);
  expect(restarted.rooms.peek(small.id)).toBeUndefined();

  const before = world.home.ownRequests.length;
  const { status, text } = await world.remote("stranger.test", restarted).join(large);
  expect(status).toBe(200);
  expect(text).not.toContain(ALICE);
  expect(world.home.ownRequests.slice(before).filter(({ target }) => target.includes("/state/"))).toEqual([]);
});
