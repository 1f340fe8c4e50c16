import { beforeAll, describe, expect, test } from "vitest";
import { Story, subject, unique } from "../support/story.js";
import {
  expectNoStandIn,
  expectNoTrace,
  expectNothingRejected,
  expectToChat,
  pseudonymsIn,
} from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld();
const html = (formatted_body) => ({ format: "org.matrix.custom.html", formatted_body });
const relatesTo = (relation) => ({ "m.relates_to": relation });

describe.each([2, 10, 12])("v%i: other people's messages about an erased user", (version) => {
  const regret = unique("regret");
  let alice;
  let story;
  let timeline;
  let pseudonym;

  /** The one event in the stranger's timeline whose body ends so. */
  function only(ending) {
    const matches = timeline.filter(({ content }) => content.body?.endsWith(ending));
    expect(matches, ending).toHaveLength(1);
    return matches[0];
  }
  const targetOf = ({ content }) => timeline.find(({ event_id }) => event_id === content["m.relates_to"].event_id);

  beforeAll(async () => {
    const { bob, dave } = world;
    alice = await subject(world.home);
    story = await Story.open(bob, version);
    const room = story.id;
    await story.join(dave);
    await story.join(alice);

    const hers = await alice.confide(room);
    const answer = await bob.say(room, "an answer");
    await alice.confide(room);
    const regretted = await bob.say(room, regret);
    await dave.say(room, "a pause");
    await alice.redact(room, await alice.confide(room), alice.words);
    await alice.send(room, "m.reaction", relatesTo({ rel_type: "m.annotation", event_id: answer, key: alice.words }));
    await dave.say(room, "another pause");

    const link = `https://matrix.to/#/${encodeURIComponent(alice.id)}`;
    await bob.say(room, `${alice.id}: a mention`, { "m.mentions": { user_ids: [alice.id, dave.id] } });
    await bob.say(room, "her: a link", html(`<a href="matrix:u/${alice.id.slice(1)}">her</a>: a link`));
    await bob.say(room, `${alice.displayName}: a pill`, html(`<a href="${link}">${alice.displayName}</a>: a pill`));
    await dave.say(room, `> <${alice.id}> ${alice.words} 1\n\na reply`, {
      ...html(
        `<mx-reply><blockquote><a href="${link}">${alice.id}</a><br>${alice.words} 1</blockquote></mx-reply>a reply`,
      ),
      ...relatesTo({ "m.in_reply_to": { event_id: hers } }),
    });
    await bob.say(room, "* an edit", {
      "m.new_content": { msgtype: "m.text", body: "an edit" },
      ...relatesTo({ rel_type: "m.replace", event_id: answer }),
    });
    await dave.send(room, "m.reaction", relatesTo({ rel_type: "m.annotation", event_id: answer, key: "to bob" }));
    await dave.send(room, "m.reaction", relatesTo({ rel_type: "m.annotation", event_id: hers, key: "to her" }));
    await dave.say(room, "in his thread", relatesTo({ rel_type: "m.thread", event_id: answer }));
    await dave.say(room, "in her thread", relatesTo({ rel_type: "m.thread", event_id: hers }));
    await bob.redact(room, regretted);
    await alice.leave(room);
    await bob.say(room, "the end");
    await world.erase(alice);

    await world.strangerJoins(story);
    timeline = await world.carol.scrollBack(room);
    [pseudonym] = pseudonymsIn(timeline);
  });

  test("leave no trace, and the room works", async () => {
    const { home, stranger, carol, bob } = world;
    await expectToChat(story.id, carol, bob);
    expectNoTrace(stranger, home, alice.traces);
    expectNothingRejected(stranger, story.id);
    expectNoStandIn(home, { stranger, home, roomId: story.id });
    await world.expectControlToLeak(story, alice.traces);
  });

  test("a mention, a link and a pill name the pseudonym", () => {
    expect(only("a mention").content).toMatchObject({
      body: `${pseudonym}: a mention`,
      "m.mentions": { user_ids: [pseudonym, world.dave.id] },
    });
    expect(only("a link").content.formatted_body).toContain(`matrix:u/${pseudonym.slice(1)}`);
    expect(decodeURIComponent(only("a pill").content.formatted_body)).toContain(`https://matrix.to/#/${pseudonym}`);
  });

  test("a reply loses its quote and points at the stand-in", () => {
    const { content } = only("a reply");
    expect(content).toMatchObject({ body: "a reply", formatted_body: "a reply" });
    const quoted = timeline.find(({ event_id }) => event_id === content["m.relates_to"]["m.in_reply_to"].event_id);
    expect(quoted?.sender).toBe(pseudonym);
  });

  test("edits, reactions and threads point at events in the stranger's timeline", () => {
    const reaction = (key) => timeline.find(({ content }) => content["m.relates_to"]?.key === key);
    const answer = only("an answer");
    for (const event of [only("an edit"), reaction("to bob"), only("in his thread")])
      expect(targetOf(event)).toBe(answer);
    for (const event of [reaction("to her"), only("in her thread")]) expect(targetOf(event)?.sender).toBe(pseudonym);
  });

  test("a redacted message stays redacted, and its redaction finds it", () => {
    expectNoTrace(world.stranger, world.home, [regret]);
    const redactions = timeline.filter(({ type, sender }) => type === "m.room.redaction" && sender === world.bob.id);
    const targets = redactions.map((event) =>
      timeline.find(({ event_id }) => event_id === (event.redacts ?? event.content.redacts)),
    );
    expect(targets).toMatchObject([{ sender: world.bob.id, type: "m.room.message" }]);
  });
});
