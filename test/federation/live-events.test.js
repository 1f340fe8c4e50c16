import { describe, expect, test } from "vitest";
import { bodies } from "../support/client.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoStandIn, expectNoTrace, expectToChat, expectToRead } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { third: startSynapse } });

/** A room shared with an acquainted server, whose last event is the erased user's leave. */
async function quietRoom(version, rounds) {
  const alice = await subject(world.home);
  const story = await Story.open(world.bob, version);
  await story.join(world.frank);
  await story.join(alice);
  await story.converse(alice, rounds);
  await story.step(alice.leave(story.id));
  await world.erase(alice);
  return { alice, story };
}

async function expectRoomToGoOn(story) {
  const { home, stranger, third, bob, carol, frank } = world;
  await expectToChat(story.id, bob, carol, frank);
  for (const server of [home, third]) {
    expectNoStandIn(server, { stranger, home, roomId: story.id });
    expect(server.rejected(story.id)).toEqual([]);
  }
}

describe.each([2, 10, 12])("v%i: a stranger still gets the next messages", (version) => {
  test("after a ban of the erased user", async () => {
    const { alice, story } = await quietRoom(version);
    await world.strangerJoins(story);
    await world.expectShielded(story, [alice]);

    const exposures = await world.watch("lethe_exposures_total");
    await world.bob.ban(story.id, alice);
    await expectRoomToGoOn(story);
    await world.carol.scrollBack(story.id);
    expectNoTrace(world.stranger, world.home, alice.belongings);
    // In v1 and v2 the stranger holds the ban's auth events already, as stand-ins, and asks Lethe nothing.
    if (version >= 3) expect(await exposures()).toBeGreaterThan(0);
    await world.expectControlToLeak(story, alice.traces);
  });

  test.each(["bob", "frank"])("after %s speaks between its make_join and its send_join", async (speaker) => {
    const { alice, story } = await quietRoom(version);
    const hold = world.home.tap.hold(({ target }) => target.includes("/send_join/"));
    const joining = world.strangerJoins(story);
    await Promise.race([hold.arrived, joining]);
    const meanwhile = unique("meanwhile");
    await story.step(world[speaker].say(story.id, meanwhile));
    hold.release();
    await joining;

    await story.say();
    await world.carol.sees(story.id, story.said.at(-1), { timeout: 45_000 });
    await expectToRead(world.carol, story.id, story.said, { except: [meanwhile] });
    await expectRoomToGoOn(story);
    expectNoTrace(world.stranger, world.home, alice.traces);
    await world.expectControlToLeak(story, alice.traces);
  });

  test("after the erasure is cancelled in mid-scroll, and the user comes back", async () => {
    const { carol, stranger } = world;
    const { alice, story } = await quietRoom(version, 40);
    await world.strangerJoins(story);
    await carol.page(story.id, undefined, 20);
    expect(stranger.eventIds(story.id).length).toBeGreaterThan(20);
    expect(stranger.scan([story.said[0]]), "the oldest message, before the cancel").toEqual([]);

    await world.lethe.must("cancel", alice.id);
    const timeline = await carol.scrollBack(story.id);
    expect(bodies(timeline).filter((body) => !body.includes(alice.words))).toEqual(story.said);
    expect(stranger.rejected(story.id)).toEqual([]);

    await alice.join(story.id);
    await expectRoomToGoOn(story);
    if (version >= 3) {
      await expectToChat(story.id, alice, carol);
    } else {
      // A known limit. Her join cites her old leave, and under that ID the stranger holds the pseudonym's.
      const [rejoin] = world.home
        .events(story.id)
        .filter(({ sender }) => sender === alice.id)
        .slice(-1);
      expect(stranger.rejected(story.id)).toEqual([rejoin.event_id]);
    }
  });
});
