import { beforeAll, describe, expect, test } from "vitest";
import { askAbout } from "../support/crawl.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToChat, expectToRead, pseudonymsIn } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { third: startSynapse } });

async function withAlice(alice, version) {
  const story = await Story.open(world.bob, version);
  await story.join(alice);
  return story;
}

/** Ways for a user to become part of what authorises a room. Each leaves her joined. */
const PASTS = {
  async "founded the room and gave up her power"(alice, version) {
    const story = await Story.open(alice, version);
    story.host = world.bob;
    await story.join(world.bob);
    await alice.setPower(story.id, world.bob, 100);
    // From v12 a room's founder has power without being listed.
    if (version < 12) await alice.setPower(story.id, alice, undefined);
    return story;
  },
  async "holds power"(alice, version) {
    const story = await withAlice(alice, version);
    await world.bob.setPower(story.id, alice, 50);
    return story;
  },
  async "once held power"(alice, version) {
    const story = await PASTS["holds power"](alice, version);
    await world.bob.setPower(story.id, alice, undefined);
    return story;
  },
  async "invited a local member"(alice, version, guest = world.dave) {
    const story = await Story.open(world.bob, version, { power_level_content_override: { invite: 0 } });
    await story.join(alice);
    await alice.invite(story.id, guest);
    await story.join(guest);
    return story;
  },
  "invited another server's member": (alice, version) => PASTS["invited a local member"](alice, version, world.frank),
  "is still joined": withAlice,
};

async function erasedAfter(past, version) {
  const alice = await subject(world.home);
  const story = await PASTS[past](alice, version);
  await story.converse(alice, 2);
  if (past !== "is still joined") await story.step(alice.leave(story.id));
  await story.chatter(2);
  await world.erase(alice);
  return { alice, story };
}

// In v1 and v2 a stand-in keeps its event's ID, so it can take the event's place in an auth chain.
const HIDDEN_IN_V2 = ["founded the room and gave up her power", "once held power", "invited a local member"];
const PINNED = [2, 10, 12].flatMap((version) =>
  Object.keys(PASTS)
    .filter((past) => version > 2 || !HIDDEN_IN_V2.includes(past))
    .map((past) => [version, past]),
);
const rooms = new Map();

describe("pinned_rooms: refuse", () => {
  test.each(PINNED)("v%i: a stranger may not join if the user %s", async (version, past) => {
    const { alice, story } = await erasedAfter(past, version);
    rooms.set(`${version} ${past}`, { alice, story });
    const refusals = await world.watch("lethe_refusals_total");

    await expect(world.carol.join(story.id, world.home)).rejects.toMatchObject({ status: 403, errcode: "M_FORBIDDEN" });
    expect(await refusals()).toBeGreaterThan(0);
    expectNoTrace(world.stranger, world.home, alice.traces);
    await world.expectControlToLeak(story, [alice.id], { scroll: false });
  });

  test.each([1, 2].flatMap((version) => HIDDEN_IN_V2.map((past) => [version, past])))(
    "v%i: the room is not pinned if the user %s",
    async (version, past) => {
      const { alice, story } = await erasedAfter(past, version);
      await world.strangerJoins(story);
      expect(pseudonymsIn(await world.expectShielded(story, [alice]))).toHaveLength(1);
      await world.expectControlToLeak(story, alice.traces);
    },
  );

  test.each([2, 10, 12])("v%i: a server that was in a pinned room may come back", async (version) => {
    const { story } = await erasedAfter("invited another server's member", version);
    await story.depart(world.frank);
    await story.say();
    await story.join(world.frank);
    await expectToChat(story.id, world.frank, world.bob);
  });

  test.each([2, 10, 12])("v%i: a stranger is not cut off when its room becomes pinned", async (version) => {
    const alice = await subject(world.home);
    const story = await Story.open(world.bob, version);
    await story.visit(alice);
    await world.erase(alice);
    await world.strangerJoins(story);
    await world.bob.setPower(story.id, alice, 50);

    await expectToChat(story.id, world.carol, world.bob);
    const newest = world.home.newestEventId(story.id);
    expect((await askAbout(world.stranger, world.home, "backfill", story.id, newest)).status).toBe(200);
    expectNoTrace(world.stranger, world.home, alice.belongings);
  });
});

describe("pinned_rooms: redact", () => {
  beforeAll(() => world.lethe.restart({ pinned_rooms: "redact" }));

  test.each(PINNED)("v%i: a stranger gets the ID and nothing else if the user %s", async (version, past) => {
    const { home, stranger, carol, bob } = world;
    const { alice, story } = rooms.get(`${version} ${past}`) ?? (await erasedAfter(past, version));
    const exposures = await world.watch("lethe_exposures_total", { reason: "pinned_room" });

    await world.strangerJoins(story);
    const timeline = await expectToRead(carol, story.id, story.said);
    await expectToChat(story.id, carol, bob);

    expect(timeline.filter(({ sender, type }) => sender === alice.id && type === "m.room.message")).toHaveLength(3);
    expectNoTrace(stranger, home, alice.belongings);
    expectNothingRejected(stranger, story.id);
    expect(await exposures()).toBe(1);
  });
});
