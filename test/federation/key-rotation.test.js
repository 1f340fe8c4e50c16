import { writeFileSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { signingKey } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToRead, standInIds } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { later: startSynapse } });
afterAll(() => world.later.close());

test("after the signing key is rotated, a new stranger accepts the stand-ins that were stored before", async () => {
  const { home, lethe, observer, stranger, later } = world;
  const alice = await subject(home);
  const story = await Story.open(world.bob, 12);
  await story.visit(alice);
  await world.erase(alice);
  await world.strangerJoins(story);
  await expectToRead(world.carol, story.id, story.said);
  const before = standInIds(stranger, home, story.id);
  await world.bob.kick(story.id, world.carol);

  const old = { [home.key.id]: { key: home.key.publicKey, expired_ts: Date.now() } };
  home.key = signingKey();
  for (const file of [home.keyPath, lethe.config.signing_key_path, observer.config.signing_key_path]) {
    writeFileSync(file, home.key.file);
  }
  await home.restart({ old_signing_keys: old });
  await Promise.all([lethe.restart(), observer.restart()]);
  await story.say();

  const erin = await later.register("erin");
  await erin.join(story.id, home);
  await later.fullyJoined(story.id);
  await expectToRead(erin, story.id, story.said);
  expect(before.length).toBeGreaterThan(5);
  expect(standInIds(later, home, story.id)).toEqual(before);
  expectNothingRejected(later, story.id);
  expectNoTrace(later, home, alice.traces);
  await world.bob.kick(story.id, erin);
  await world.expectControlToLeak(story, alice.traces);
});
