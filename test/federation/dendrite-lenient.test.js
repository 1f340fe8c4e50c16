// Dendrite answers and accepts things that Synapse refuses.
import { expect, test } from "vitest";
import { eventIdOf } from "../../src/matrix/hashes.ts";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { hashAndSignEvent, signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { askAbout, crawl } from "../support/crawl.js";
import { startDendrite } from "../support/dendrite.js";
import { path } from "../support/http.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { expectNoTrace } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { home: startDendrite } });

test("a server that reads a world-readable pinned room from outside finds no trace, and may still not join", async () => {
  const { home, stranger, bob, carol } = world;
  const alice = await subject(home);
  const story = await Story.open(bob, 10);
  await bob.setState(story.id, "m.room.history_visibility", { history_visibility: "world_readable" });
  await bob.setPower(story.id, alice, 50);
  await story.visit(alice, 1);
  await world.erase(alice);

  const newest = home.newestEventId(story.id);
  expect((await askAbout(stranger, home, "state", story.id, newest, { via: home.url })).text).toContain(alice.id);
  const answers = await crawl(stranger, home, story.id, [newest]);
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([403]));
  expectNoTrace(stranger, home, alice.traces);
  await expect(carol.join(story.id, home)).rejects.toMatchObject({ status: 403 });
});

test("a stranger cannot expose a hidden event by citing it in the auth_events of its own", async () => {
  const { home, stranger, bob, carol } = world;
  const alice = await subject(home);
  const story = await Story.open(bob, 10);
  await story.visit(alice, 1);
  await world.erase(alice);
  await world.strangerJoins(story);

  const make = path`/_matrix/federation/v1/make_leave/${story.id}/${carol.id}`;
  const { room_id, sender, depth, prev_events, auth_events } = (await federationRequest(stranger, home, "GET", make))
    .json.event;
  const hidden = home.events(story.id).findLast((event) => event.sender === alice.id).event_id;
  const place = { room_id, sender, depth, prev_events, auth_events: [...auth_events, hidden] };
  const draft = { ...place, type: "m.room.message", content: {}, origin_server_ts: Date.now() };
  const version = roomVersion("10");
  const pdu = hashAndSignEvent(draft, version, stranger.name, signingKeyFromSeed(stranger.key.id, stranger.key.seed));
  const body = { origin: stranger.name, origin_server_ts: Date.now(), pdus: [pdu] };
  await federationRequest(stranger, home, "PUT", `/_matrix/federation/v1/send/${unique("txn")}`, { body });
  const id = eventIdOf(pdu, version);
  await waitFor("Dendrite to accept the event", () => home.newestEventId(story.id) === id);

  expect((await askAbout(stranger, home, "event_auth", story.id, id)).status).toBe(200);
  expectNoTrace(stranger, home, alice.traces);
});
