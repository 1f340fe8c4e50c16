import { describe, expect, test } from "vitest";
import { crawl } from "./crawl.js";
import { Story, subject } from "./story.js";
import { expectNoStandIn, expectNoTrace, expectToChat, pseudonymsIn } from "./verdicts.js";

/** The tests that run with Dendrite on either side. */
export function testLateJoiner(world) {
  async function expectPromiseKept(version, past, { invite = false } = {}) {
    const alice = await subject(world.home);
    const story = await Story.open(world.bob, version, invite ? { preset: "private_chat" } : {});
    if (invite) await world.bob.invite(story.id, alice);
    await past(story, alice);
    await world.erase(alice);
    if (invite) await world.bob.invite(story.id, world.carol);

    await world.strangerJoins(story);
    expect(pseudonymsIn(await world.expectShielded(story, [alice]))).toHaveLength(1);
    await world.expectControlToLeak(story, alice.traces, { invite });
  }

  test.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11])("v%i: a late joiner reads the room and finds a pseudonym", (version) =>
    expectPromiseKept(version, (story, alice) => story.visit(alice, 4)),
  );

  describe.each([2, 10, 11])("v%i", (version) => {
    test("when the user's leave is the room's last event", () =>
      expectPromiseKept(version, async (story, alice) => {
        await story.join(alice);
        await story.converse(alice);
        await alice.leave(story.id);
      }));

    test("over several pages of history", () => expectPromiseKept(version, (story, alice) => story.visit(alice, 70)));

    test("in an invite-only room", () =>
      expectPromiseKept(version, (story, alice) => story.visit(alice), { invite: true }));

    test("history for members only stays so", async () => {
      const alice = await subject(world.home);
      const story = await Story.open(world.bob, version);
      await world.bob.setState(story.id, "m.room.history_visibility", { history_visibility: "joined" });
      await story.join(alice);
      await story.converse(alice);
      await alice.leave(story.id);
      await world.erase(alice);

      await world.strangerJoins(story);
      await world.carol.scrollBack(story.id, { patience: 1000 });
      const answers = await crawl(world.stranger, world.home, story.id, [world.home.newestEventId(story.id)], {
        only: ["backfill", "event"],
      });
      expect(answers.filter(({ status }) => status === 200)).not.toEqual([]);
      await expectToChat(story.id, world.carol, world.bob);
      expectNoTrace(world.stranger, world.home, [...alice.traces, ...story.said]);
      await world.expectControlToLeak(story, [alice.id], { scroll: false });
    });

    test("the stranger still gets the next messages after a ban of the erased user", async () => {
      const alice = await subject(world.home);
      const story = await Story.open(world.bob, version);
      await story.visit(alice, 1);
      await world.erase(alice);
      await world.strangerJoins(story);
      await world.expectShielded(story, [alice]);

      await world.bob.ban(story.id, alice);
      await expectToChat(story.id, world.bob, world.carol);
      // The ban is sent while the stranger is in the room, and Dendrite writes the user's name and avatar into it.
      expectNoTrace(world.stranger, world.home, [alice.words]);
      expectNoStandIn(world.home, { ...world, roomId: story.id });
    });

    test("a pinned room is refused", async () => {
      const alice = await subject(world.home);
      const story = await Story.open(world.bob, version);
      await world.bob.setPower(story.id, alice, 50);
      await story.visit(alice, 1);
      await world.erase(alice);
      const refusals = await world.watch("lethe_refusals_total");
      await expect(world.carol.join(story.id, world.home)).rejects.toMatchObject({ status: 403 });
      expect(await refusals()).toBeGreaterThan(0);
      expect(world.stranger.scan(alice.traces)).toEqual([]);
      await world.expectControlToLeak(story, [alice.id], { scroll: false });
    });
  });
}
