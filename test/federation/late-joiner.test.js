import { describe, expect, test } from "vitest";
import { Story, subject } from "../support/story.js";
import { pseudonymsIn } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld();

async function begin(version, options) {
  return { alice: await subject(world.home), story: await Story.open(world.bob, version, options) };
}

async function expectLateJoinToWork(story, alice) {
  await world.strangerJoins(story);
  expect(pseudonymsIn(await world.expectShielded(story, [alice]))).toHaveLength(1);
}

describe.each([2, 10, 12])("v%i: a late joiner reads everything and learns nothing", (version) => {
  test("when the user's leave is the room's last event", async () => {
    const { alice, story } = await begin(version);
    await story.join(alice);
    await story.converse(alice);
    await alice.leave(story.id);
    await world.erase(alice);
    await expectLateJoinToWork(story, alice);
    await world.expectControlToLeak(story, alice.traces);
  });

  test("when the room's last event directly follows the user's leave", async () => {
    const { alice, story } = await begin(version);
    await story.join(alice);
    await story.converse(alice);
    await alice.leave(story.id);
    await story.say();
    await world.erase(alice);
    await expectLateJoinToWork(story, alice);
    await world.expectControlToLeak(story, alice.traces);
  });

  test("with 1,000 messages behind a single seam", async () => {
    const { alice, story } = await begin(version);
    await story.chatter(1000);
    await story.join(alice);
    await alice.confide(story.id);
    await alice.leave(story.id);
    await story.chatter(3);
    await world.erase(alice);
    await expectLateJoinToWork(story, alice);
    await world.expectControlToLeak(story, [alice.id], { scroll: false });
  }, 600_000);

  test("in an invite-only room", async () => {
    const { alice, story } = await begin(version, { preset: "private_chat" });
    await story.chatter(2);
    await world.bob.invite(story.id, alice);
    await story.join(alice);
    await story.converse(alice);
    await alice.leave(story.id);
    await world.erase(alice);
    await world.bob.invite(story.id, world.carol);
    await expectLateJoinToWork(story, alice);
    await world.expectControlToLeak(story, alice.traces, { invite: true });
  });

  test("when the user left, came back, was kicked and was banned, long before", async () => {
    const { alice, story } = await begin(version);
    await story.visit(alice, 2);
    await story.join(alice);
    await story.converse(alice, 1);
    await world.bob.kick(story.id, alice, `for saying ${alice.words}`);
    await story.say();
    await story.join(alice);
    await story.converse(alice, 1);
    await world.bob.ban(story.id, alice, `${alice.displayName} again`);
    await story.chatter(110);
    await world.erase(alice);
    await expectLateJoinToWork(story, alice);
    const members = await world.carol.state(story.id);
    expect(members.filter(({ content }) => content.membership === "ban").flatMap(pseudonymsIn)).toHaveLength(1);
    await world.expectControlToLeak(story, alice.traces);
  });

  test("when Lethe is killed and started again in mid-scroll", async () => {
    const { alice, story } = await begin(version);
    await story.visit(alice, 45);
    await world.erase(alice);
    await world.strangerJoins(story);

    await world.carol.page(story.id, undefined, 20);
    const held = world.stranger.eventIds(story.id).length;
    expect(held).toBeGreaterThan(20);
    expect(world.stranger.scan([story.said[0]]), "the oldest message, before the restart").toEqual([]);
    await world.lethe.kill();
    await world.lethe.start();

    expect(pseudonymsIn(await world.expectShielded(story, [alice]))).toHaveLength(1);
    await world.expectControlToLeak(story, [alice.id], { scroll: false });
  });
});

test.each([10, 12])("v%i: a stranger joins a restricted room through its space", async (version) => {
  const space = await Story.open(world.bob, version, { creation_content: { type: "m.space" } });
  const content = { join_rule: "restricted", allow: [{ type: "m.room_membership", room_id: space.id }] };
  const { alice, story } = await begin(version, { initial_state: [{ type: "m.room.join_rules", content }] });
  await space.join(alice);
  await story.visit(alice);
  await alice.leave(space.id);
  await world.erase(alice);

  await expect(world.carol.join(story.id, world.home)).rejects.toMatchObject({ status: 403 });
  await world.strangerJoins(space);
  await expectLateJoinToWork(story, alice);
  await world.expectControlToLeak(story, alice.traces, { invite: true });
});
