import { expect, test } from "vitest";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { hashAndSignEvent, signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { path } from "../support/http.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import {
  expectNoStandIn,
  expectNoTrace,
  expectNothingRejected,
  expectToChat,
  pseudonymsIn,
} from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";

const world = useWorld();

test("a pinned room refuses a join whose path leaves the event ID empty, which Synapse would take", async () => {
  const { home, stranger, bob, carol } = world;
  const alice = await subject(home);
  const story = await Story.open(bob, 10);
  await bob.setPower(story.id, alice, 50);
  await story.visit(alice, 1);
  const make = `${path`/_matrix/federation/v1/make_join/${story.id}/${carol.id}`}?ver=10`;
  const { event } = (await federationRequest(stranger, home, "GET", make)).json;
  await world.erase(alice);

  const key = signingKeyFromSeed(stranger.key.id, stranger.key.seed);
  const body = hashAndSignEvent(event, roomVersion("10"), stranger.name, key);
  const send = (via) =>
    federationRequest(stranger, home, "PUT", path`/_matrix/federation/v2/send_join/${story.id}/`, { body, via });
  const members = async () => (await bob.state(story.id)).map((each) => each.state_key);
  expect((await send()).status).toBe(403);
  expect(await members()).not.toContain(carol.id);
  expect((await send(home.url)).status).toBe(200);
  expect(await members()).toContain(carol.id);
});

test.each([2, 10])("v%i: a server ACL that lists the user by mistake shuts nobody out", async (version) => {
  const alice = await subject(world.home);
  const story = await Story.open(world.bob, version);
  await story.visit(alice, 1);
  await world.bob.setState(story.id, "m.room.server_acl", { allow: ["*"], deny: [alice.id] });
  await story.chatter(2);
  await world.erase(alice);
  await world.strangerJoins(story);
  await world.expectShielded(story, [alice]);
});

test.each([10, 12])(
  "v%i: a stranger that saw the user's ban and missed the unban gets the whole state",
  async (version) => {
    const { home, stranger, bob, carol } = world;
    const alice = await subject(home);
    const story = await Story.open(bob, version);
    await story.visit(alice, 1);
    await story.chatter(1);
    await world.erase(alice);
    await world.strangerJoins(story);
    await bob.ban(story.id, alice);
    await expectToChat(story.id, bob, carol);
    await carol.leave(story.id);
    const isHerLeave = ({ sender, content }) => sender === carol.id && content.membership === "leave";
    await waitFor("her leave", async () => (await bob.state(story.id)).some(isHerLeave));
    await bob.call("POST", path`/rooms/${story.id}/unban`, { user_id: alice.id });
    await story.chatter(1);

    await world.strangerJoins(story);
    await expectToChat(story.id, bob, carol);
    const erased = (await carol.state(story.id)).filter(({ state_key: key }) => pseudonymsIn(key).length > 0);
    expect(erased.map(({ content, sender }) => [sender, content.membership])).toEqual([[bob.id, "leave"]]);
    expectNothingRejected(stranger, story.id);
    expectNoStandIn(home, { stranger, home, roomId: story.id });
  },
);

test("a reply and a pill leave no trace in the copies that Element made for extensible events", async () => {
  const { home, bob } = world;
  const alice = await subject(home);
  const story = await Story.open(bob, 10);
  const say = (body, html, extra) =>
    bob.say(story.id, body, {
      format: "org.matrix.custom.html",
      formatted_body: html,
      "org.matrix.msc1767.message": [
        { body, mimetype: "text/plain" },
        { body: html, mimetype: "text/html" },
      ],
      ...extra,
    });
  const link = (label) => `<a href="https://matrix.to/#/${alice.id}">${label}</a>`;
  await story.join(alice);
  await say(
    `> <${alice.id}> ${alice.words}\n\nI agree`,
    `<mx-reply><blockquote>${link(alice.id)}<br>${alice.words}</blockquote></mx-reply>I agree`,
    { "m.relates_to": { "m.in_reply_to": { event_id: await alice.confide(story.id) } } },
  );
  await say(`${alice.displayName}: hello`, `${link(alice.displayName)}: hello`);
  await alice.leave(story.id);
  await world.erase(alice);

  await world.strangerJoins(story);
  const timeline = await world.carol.scrollBack(story.id);
  expectNoTrace(world.stranger, home, alice.traces);
  const copies = timeline.flatMap(({ content }) => content["org.matrix.msc1767.message"]?.[0].body ?? []);
  expect(copies).toEqual(["I agree", `${pseudonymsIn(timeline)[0]}: hello`]);
  await world.expectControlToLeak(story, alice.traces);
});
