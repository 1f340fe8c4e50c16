// "Who gets what" in docs/how-it-works.md: which joins count as having come before the cut-off.
import { expect, test } from "vitest";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";

const world = useStubWorld();
const join = (room) => room.member("@carol:stranger.test", "join");
const nothing = () => {};

function joinNow(room) {
  room.clock = Date.now() + 1000;
  join(room);
}

test.each([
  ["was there when the erasure read the room", { before: join, readAtCutOff: true }, true],
  ["passed through Lethe", { before: (room) => world.stranger.join(room) }, true],
  [
    "is in the state of a later event of this homeserver's",
    { before: (room) => [join(room), room.say(BOB, "hi")] },
    true,
  ],
  ["has only its own timestamp to show", { before: join }, false],
  ["was backdated after the room was read", { after: join, readAtCutOff: true }, false],
  ["is dated after the cut-off", { before: joinNow, readAtCutOff: true }, false],
])("a join that %s", async (_, { before = nothing, after = nothing, readAtCutOff }, acquainted) => {
  const room = world.visitedRoom();
  await before(room);
  await world.proxy.erase(ALICE, ...(readAtCutOff ? [room] : []));
  after(room);
  const { subjects } = await world.proxy.rooms.open(room.id, { fresh: true });
  expect(subjects.get(ALICE).acquainted.has("stranger.test")).toBe(acquainted);
});
