import { beforeAll, expect, test } from "vitest";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { pseudonymsIn } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const UNSTABLE = ["hydra.11", "msc1767.10", "msc3757.10", "msc3757.11"].map((name) => `org.matrix.${name}`);
const VERSIONS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, ...UNSTABLE];
const start = () => startSynapse({ experimental_features: { msc1767_enabled: true, msc4242_enabled: true } });
const world = useWorld({ start: { home: start, stranger: start, witness: start } });
const stories = new Map();
const pseudonyms = new Set();
let alice;

beforeAll(async () => {
  alice = await subject(world.home);
  for (const version of VERSIONS) {
    const story = await Story.open(world.bob, version);
    await story.join(world.dave);
    await story.visit(alice, 4, [world.bob, world.dave]);
    stories.set(version, story);
  }
  await Promise.all([world.lethe.erase(alice.id), world.observer.erase(alice.id)]);
});

test.each(VERSIONS)("v%s: a late joiner reads the room and finds a pseudonym in the user's place", async (version) => {
  const story = stories.get(version);
  const hidden = await world.watch("lethe_events_total", { fate: "hidden" });
  const bridged = await world.watch("lethe_events_total", { fate: "bridged" });

  await world.strangerJoins(story);
  const timeline = await world.expectShielded(story, [alice]);

  const [pseudonym, ...others] = pseudonymsIn(timeline);
  expect(others).toEqual([]);
  expect(pseudonym.endsWith(`:${world.home.name}`)).toBe(true);
  expect(pseudonyms, "the pseudonyms of other rooms").not.toContain(pseudonym);
  pseudonyms.add(pseudonym);
  expect(timeline.filter(({ sender }) => sender === pseudonym).map(({ content }) => content)).toEqual([
    { membership: "join" },
    ...Array(6).fill({}),
    { membership: "leave" },
  ]);
  expect(await hidden()).toBeGreaterThanOrEqual(8);
  if (version !== 1 && version !== 2) expect(await bridged()).toBeGreaterThanOrEqual(5);
});

test.each(VERSIONS)("v%s: with Lethe only observing, a late joiner learns everything", async (version) => {
  const story = stories.get(version);
  await world.expectControlToLeak(story, alice.traces);
  // One user is in all these rooms, so a leak in the first would pass for the rest.
  const messages = world.witness.events(story.id).filter(({ content }) => content.body?.includes(alice.words));
  expect(messages.map(({ sender }) => sender)).toEqual(Array(6).fill(alice.id));
});

test("org.matrix.msc4242.12, in which nobody can be hidden, is closed only where an erased user was", async () => {
  const { bob, carol, home, stranger } = world;
  const ann = await subject(home, "ann");
  const [hers, other] = [
    await Story.open(bob, "org.matrix.msc4242.12"),
    await Story.open(bob, "org.matrix.msc4242.12"),
  ];
  await hers.visit(ann, 1);
  await world.erase(ann);

  await expect(carol.join(hers.id, home)).rejects.toMatchObject({ status: 403 });
  // Synapse does not yet join such a room over federation. It says so once it has been given the template.
  await expect(carol.join(other.id, home)).rejects.toMatchObject({ status: 400 });
  expect(home.tap.sentTo(stranger.name).findLast(({ target }) => target.includes("/make_join/")).status).toBe(200);
});
