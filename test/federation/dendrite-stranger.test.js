import { expect, test } from "vitest";
import { bodies } from "../support/client.js";
import { startDendrite } from "../support/dendrite.js";
import { testLateJoiner } from "../support/second-homeserver.js";
import { Story, subject } from "../support/story.js";
import { expectNoTrace } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { stranger: startDendrite, witness: startDendrite } });

testLateJoiner(world);

// Dendrite names only 100 of the points that it lacks, at random, and shows its user whatever comes back.
test("one scroll reads a room with 250 seams to its start", async () => {
  const alice = await subject(world.home);
  const story = await Story.open(world.bob, 10);
  await story.join(alice);
  for (let seam = 0; seam < 250; seam++) {
    await alice.confide(story.id);
    await story.chatter(2);
  }
  await alice.leave(story.id);
  await world.erase(alice);
  await world.strangerJoins(story);

  expect(bodies(await world.carol.scrollOnce(story.id))).toEqual(story.said);
  expectNoTrace(world.stranger, world.home, alice.traces);
  await world.expectControlToLeak(story, [alice.id], { scroll: false });
});
