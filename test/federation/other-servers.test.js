import { describe, expect, test } from "vitest";
import { bodies } from "../support/client.js";
import { askAbout } from "../support/crawl.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import {
  expectNoStandIn,
  expectNoTrace,
  expectNothingRejected,
  expectToChat,
  pseudonymsIn,
} from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { third: startSynapse } });

describe.each([2, 10, 12])("v%i", (version) => {
  test("a server that was in the room keeps the real graph, without the words from before it came", async () => {
    const { home, stranger, third, bob, carol, frank } = world;
    const alice = await subject(home);
    const story = await Story.open(bob, version);
    await story.join(alice);
    const before = await alice.confide(story.id);
    await story.chatter(3);
    await story.join(frank);
    const during = await story.step(alice.confide(story.id));
    await story.say();
    await story.step(alice.leave(story.id));
    await story.chatter(2);
    await world.erase(alice);

    const timeline = await frank.scrollBack(story.id);
    expect(timeline.map(({ event_id }) => event_id)).toEqual(home.events(story.id).map(({ event_id }) => event_id));
    expectNoTrace(third, home, [`${alice.words} 1`]);
    const served = async (id) => (await askAbout(third, home, "event", story.id, id)).json.pdus[0];
    expect(await served(before)).toEqual(expect.objectContaining({ sender: alice.id, content: {} }));
    expect(await served(during)).toMatchObject({ sender: alice.id, content: { body: `${alice.words} 2` } });

    await world.strangerJoins(story);
    await world.expectShielded(story, [alice]);
    await expectToChat(story.id, carol, frank, bob);
    expectNoStandIn(third, { stranger, home, roomId: story.id });
    expectNothingRejected(third, story.id);
    expect(
      pseudonymsIn(
        home.tap.sentTo(third.name).filter(({ target }) => target.includes(encodeURIComponent(story.id.slice(1)))),
      ),
    ).toEqual([]);
    await world.expectControlToLeak(story, alice.traces);
  });

  test("a third server's messages are all served, bar the stranded ones, which are counted", async () => {
    const { home, stranger, bob, frank } = world;
    const alice = await subject(home);
    const story = await Story.open(bob, version);
    await story.join(frank);
    await story.say(frank);
    await story.join(alice);
    const stranded = new Map();
    for (const next of [bob, frank, bob]) {
      await story.step(alice.confide(story.id));
      stranded.set(await story.say(frank), story.said.at(-1));
      await story.say(next);
      await story.say(frank);
    }
    const mention = await story.step(frank.say(story.id, `hello ${alice.id}`));
    await story.step(alice.leave(story.id));
    await story.say(bob);
    await story.say(frank);
    await world.erase(alice);

    const counted = await world.watch("lethe_events_total", { fate: "stranded" });
    const redacted = await world.watch("lethe_events_total", { fate: "redacted" });
    await world.strangerJoins(story);
    const timeline = await world.expectShielded(story, [alice], { except: version < 3 ? [] : [...stranded.values()] });

    expect(timeline.find(({ event_id }) => event_id === mention)?.content).toEqual({});
    expect(await redacted()).toBeGreaterThan(0);
    if (version < 3) expect(await counted()).toBe(0);
    else expect(await counted()).toBeGreaterThanOrEqual(stranded.size);
    for (const [id, body] of stranded) {
      expect((await askAbout(stranger, home, "event", story.id, id)).json.pdus[0].content.body).toBe(body);
    }
    await world.expectControlToLeak(story, alice.traces);
  });

  test("with two erasures, a server is a stranger to one user and acquainted with the other", async () => {
    const { home, third, bob, frank } = world;
    const [alice, erin] = [await subject(home), await subject(home, "erin")];
    const story = await Story.open(bob, version);
    await story.join(erin);
    await story.join(alice);
    for (const [first, second] of [
      [alice, erin],
      [erin, alice],
    ]) {
      await first.confide(story.id);
      await second.confide(story.id);
      await story.chatter(2);
    }
    await alice.leave(story.id);
    await story.chatter(2);
    await world.erase(alice);
    await story.join(frank);
    await story.step(erin.leave(story.id));
    await story.chatter(2);
    await world.erase(erin);

    const timeline = await frank.scrollBack(story.id);
    expect(bodies(timeline)).toEqual(story.said);
    expect(pseudonymsIn(timeline)).toHaveLength(1);
    expect(timeline.filter(({ sender, type }) => sender === erin.id && type === "m.room.message")).toHaveLength(2);
    expectNoTrace(third, home, [...alice.traces, erin.words]);
    expectNothingRejected(third, story.id);

    // It holds stand-ins by right, so it is no longer one of the servers that must hold none.
    story.servers = [home];
    await world.strangerJoins(story);
    expect(pseudonymsIn(await world.expectShielded(story, [alice, erin]))).toHaveLength(2);
    await world.expectControlToLeak(story, [...alice.traces, ...erin.traces]);
  });

  test("an erased user of another server gets a pseudonym under our name in a public room", async () => {
    const erin = await subject(world.third, "erin");
    const story = await Story.open(world.bob, version);
    await story.chatter(2);
    await story.join(erin);
    await story.converse(erin);
    await story.depart(erin);
    await story.chatter(2);
    await world.erase(erin);

    await world.strangerJoins(story);
    const timeline = await world.expectShielded(story, [erin]);
    // In v1 and v2 an event must be signed by the server in its ID, so another server's events have no stand-ins.
    if (version >= 3) expect(pseudonymsIn(timeline)).toEqual([expect.stringContaining(`:${world.home.name}`)]);
    await world.expectControlToLeak(story, erin.traces);
  });

  test.each(["third", "home"])("a user of %s who was invited by another server's user is withheld", async (role) => {
    const { bob, frank } = world;
    const erin = await subject(world[role], "erin");
    const story = await Story.open(bob, version, { preset: "private_chat" });
    await bob.invite(story.id, frank);
    await story.join(frank);
    await story.chatter(2);
    await story.step(frank.invite(story.id, erin));
    await story.join(erin);
    await story.converse(erin);
    await story.step(erin.leave(story.id));
    await story.chatter(2);
    await world.erase(erin);

    const withheld = await world.watch("lethe_events_total", { fate: "withheld" });
    await story.step(bob.invite(story.id, world.carol));
    await world.strangerJoins(story);
    await world.expectShielded(story, [erin]);
    expect(await withheld()).toBeGreaterThan(0);
    await world.expectControlToLeak(story, erin.traces, { invite: true });
  });

  test("a local user who was banned by another server's user is hidden", async () => {
    const { bob, frank } = world;
    const alice = await subject(world.home);
    const story = await Story.open(bob, version);
    await story.join(frank);
    await story.step(bob.setPower(story.id, frank, 50));
    await story.join(alice);
    await story.converse(alice);
    await story.step(frank.ban(story.id, alice, alice.words));
    await story.chatter(2);
    await world.erase(alice);

    const withheld = await world.watch("lethe_events_total", { fate: "withheld" });
    await world.strangerJoins(story);
    await world.expectShielded(story, [alice]);
    expect(await withheld()).toBeGreaterThan(0);
    await world.expectControlToLeak(story, alice.traces);
  });
});
