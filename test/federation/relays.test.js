import fc from "fast-check";
import { expect, test } from "vitest";
import { bodies } from "../support/client.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { third: startSynapse }, config: { stranded_messages: "relay" } });

/** A local user, a remote user and Alice speak in a seeded order. */
async function takeTurns(story, alice, seed) {
  const speakers = [world.bob, world.frank, world.frank, alice];
  for (const index of fc.sample(fc.nat(speakers.length - 1), { seed, numRuns: 24, unbiased: true })) {
    await (speakers[index] === alice ? story.step(alice.confide(story.id)) : story.say(speakers[index]));
  }
}

/** Carol reads each message once and in order, relayed or not. Returns the relays. */
async function expectEveryMessage(story, alice) {
  await world.strangerJoins(story);
  const unrelayed = (body) => body.replace(/^@\S+: /, "");
  const timeline = await world.carol.scrollBack(story.id);
  expect(bodies(timeline).map(unrelayed)).toEqual(story.said);
  const relays = timeline.filter(({ content }) => content["lethe.relayed"]);
  expect(relays.length).toBeGreaterThan(0);
  await world.expectShielded(Object.assign(story, { said: bodies(timeline) }), [alice]);
  return relays;
}

test.each([10, 12])(
  "version %i: a newcomer reads every message once, though the other server has gone",
  async (version) => {
    const alice = await subject(world.home);
    const story = await Story.open(world.bob, version);
    await story.join(world.frank);
    await story.join(alice);
    await takeTurns(story, alice, version);
    await story.step(alice.leave(story.id));
    await story.say(world.frank);
    await story.depart(world.frank);
    await story.chatter(2);
    await world.erase(alice);
    // Without its keys, which a notary would have, nobody could read any of its events.
    await world.frank.call("GET", `/profile/${world.carol.id}`);
    world.third.tap.close();
    try {
      const relays = await expectEveryMessage(story, alice);
      expect(relays.every(({ content }) => content.body.startsWith(`${world.frank.id}: `))).toBe(true);
      if (version !== 10) return;

      const [{ event_id: relayId, content }] = relays;
      const real = world.home.events(story.id).find((event) => content.body.endsWith(` ${event.content.body}`));
      await world.bob.redact(story.id, real.event_id);
      const relayNow = () => world.carol.call("GET", `/rooms/${story.id}/event/${encodeURIComponent(relayId)}`);
      await waitFor("the relay to be redacted", async () => (await relayNow()).content.body === undefined);
    } finally {
      await world.third.tap.open();
    }
    await world.expectControlToLeak(story, alice.traces);
  },
);

test("after a re-root, messages under power levels that named her are relayed or keep their content", async () => {
  const alice = await subject(world.home);
  const story = await Story.open(world.bob, 11, { power_level_content_override: { events: {} } });
  await story.join(world.frank);
  await story.join(alice);
  await story.step(world.bob.setPower(story.id, world.frank, 90));
  await story.step(world.bob.setPower(story.id, alice, 50));
  await takeTurns(story, alice, 1);
  // Lethe cannot sign these levels, and the messages that follow cite them.
  await story.step(world.frank.setPower(story.id, world.dave, 10));
  await takeTurns(story, alice, 2);
  await story.step(alice.leave(story.id));
  for (const speaker of [world.frank, world.frank, world.bob, world.frank]) await story.say(speaker);
  await world.erase(alice);
  await story.step(world.lethe.must("unpin", story.id, "--yes"));
  await story.chatter(2);
  const relays = await expectEveryMessage(story, alice);
  expect(new Set(relays.map(({ content }) => content["lethe.relayed"].sender))).toEqual(new Set([world.frank.id]));
});
