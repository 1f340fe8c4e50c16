// The ways in which Lethe learns of an erasure, and the homeserver settings that it must live with.
import { describe, expect, test } from "vitest";
import { startLethe } from "../support/lethe.js";
import { Story, subject } from "../support/story.js";
import { pseudonymsIn } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { askAdminApi, useWorld } from "../support/world.js";

const VERSIONS = [2, 10, 12];
const world = useWorld();

/** Rooms of each version that `alice` has talked in, and is still in. */
async function roomsWith(alice, rounds) {
  const stories = [];
  for (const version of VERSIONS) {
    const story = await Story.open(world.bob, version);
    await story.chatter(2);
    await story.join(alice);
    await story.converse(alice, rounds);
    stories.push(story);
  }
  return stories;
}

async function expectAllShielded(stories, alice) {
  for (const story of stories) {
    await world.strangerJoins(story);
    expect(pseudonymsIn(await world.expectShielded(story, [alice]))).toHaveLength(1);
  }
  await world.expectControlToLeak(stories.at(-1), [alice.id], { scroll: false });
}

async function reinstall(config) {
  await world.lethe.stop();
  world.lethe = await startLethe(world.home, config);
}

test("an erasure made on the homeserver alone is enforced", async () => {
  const alice = await subject(world.home);
  const stories = await roomsWith(alice);
  await world.home.deactivate(alice);
  const state = async () => (await askAdminApi(world.lethe, "status", { user_id: alice.id })).json.state;
  await waitFor("the poll", async () => (await state()) === "shielded");
  await expectAllShielded(stories, alice);
});

test("a user who was deactivated but not erased is left alone", async () => {
  const alice = await subject(world.home);
  const story = await Story.open(world.bob, 12);
  await story.visit(alice, 1);
  await world.home.deactivate(alice, { erase: false });
  await world.lethe.restart();

  await world.strangerJoins(story);
  const timeline = await world.carol.scrollBack(story.id);
  expect(timeline).toContainEqual(
    expect.objectContaining({ sender: alice.id, content: expect.objectContaining({ body: `${alice.words} 1` }) }),
  );
});

test("an erasure from before Lethe was installed is enforced from its first answer", async () => {
  await world.lethe.stop();
  const alice = await subject(world.home);
  const stories = await roomsWith(alice);
  await world.home.deactivate(alice);
  await reinstall();
  await expectAllShielded(stories, alice);
});

test("shielding needs no admin token", async () => {
  await reinstall({ homeserver: { admin_token_path: undefined } });
  const alice = await subject(world.home);
  const stories = await roomsWith(alice);
  for (const story of stories) await alice.leave(story.id);
  await world.erase(alice);
  await expectAllShielded(stories, alice);
});

describe("a strict homeserver", () => {
  async function expectToWorkWith(settings, rounds) {
    await world.home.restart(settings);
    await reinstall();
    const alice = await subject(world.home);
    const stories = await roomsWith(alice, rounds);
    for (const story of stories) await alice.leave(story.id);
    await world.erase(alice);
    await expectAllShielded(stories, alice);
  }

  const peers = () => [world.stranger.name, world.witness.name];

  test("with Synapse's default federation rate limits", () => expectToWorkWith({ rc_federation: undefined }, 30));

  test("with a federation whitelist that holds its own name", () =>
    expectToWorkWith({ federation_domain_whitelist: [...peers(), world.home.name] }));

  test("with a whitelist that leaves its own name out, nothing leaks and `lethe check` names the fix", async () => {
    const alice = await subject(world.home);
    const story = await Story.open(world.bob, 12);
    await story.visit(alice, 1);
    await world.home.restart({ federation_domain_whitelist: peers() });
    await world.lethe.run("erase", alice.id, "--yes");

    const { code, stdout, stderr } = await world.lethe.run("check");
    expect(code).not.toBe(0);
    expect(stdout + stderr).toContain("federation_domain_whitelist");
    await expect(world.carol.join(story.id, world.home)).rejects.toThrow();
    expect(world.stranger.scan(alice.traces)).toEqual([]);
  });
});
