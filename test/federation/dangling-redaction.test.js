import { expect, test } from "vitest";
import { path } from "../support/http.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { expectNoTrace, expectToRead, standInIds } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";

const world = useWorld();

test("a room whose newest event redacts something that the homeserver lacks can still be read after a restart", async () => {
  const { home, stranger, lethe, bob, carol } = world;
  const alice = await subject(home);
  const story = await Story.open(bob, 10);
  await story.visit(alice);
  await world.erase(alice);
  await world.strangerJoins(story);
  await expectToRead(carol, story.id, story.said);
  await bob.setPower(story.id, carol, 50);
  await story.say();
  await carol.sees(story.id, story.said.at(-1));

  const standIns = new Set(standInIds(stranger, home, story.id));
  const target = stranger.events(story.id).find(({ event_id, content }) => standIns.has(event_id) && content.body);
  const redaction = await carol.redact(story.id, target.event_id);
  await waitFor("the redaction to arrive", () => home.newestEventId(story.id) === redaction);
  await lethe.restart();

  const erin = await stranger.register("erin");
  const offer = await federationRequest(
    stranger,
    home,
    "GET",
    `${path`/_matrix/federation/v1/make_join/${story.id}/${erin.id}`}?ver=10`,
  );
  expect([offer.status, offer.json.event.prev_events]).toEqual([200, [redaction]]);
  expectNoTrace(stranger, home, alice.traces);
  await story.say();
  await world.expectControlToLeak(story, alice.traces);
});
