import { expect, test } from "vitest";
import { citedIds } from "../../support/remote-server.js";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";

const world = useStubWorld();

test("a fate that was decided while the homeserver lacked a parent is decided again", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE, room);
  room.clock = Date.now();
  room.member("@carol:stranger.test", "join");
  const late = room.say(ALICE, "arrives late", { prevs: [room.secret] });
  const next = room.say(BOB, "follows it", { prevs: [late] });
  world.home.intercept = ({ origin, target }, response) =>
    origin === world.home.name &&
    /\/(event|backfill)\//.test(target) &&
    target.includes(encodeURIComponent(late.id)) &&
    response.writeHead(404).end("{}");
  const parentsServed = async () =>
    citedIds((await world.stranger.backfill(room, [next.id], 1)).json.pdus[0].prev_events);
  expect(await parentsServed()).toEqual([late.id]);
  world.home.intercept = undefined;
  expect(await parentsServed()).not.toEqual([late.id]);
});
