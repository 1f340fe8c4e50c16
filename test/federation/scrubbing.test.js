// What clients, bots and the homeserver itself make of an erased user's ID, name and words, as a late joiner meets it.
import { beforeAll, describe, expect, test } from "vitest";
import { path } from "../support/http.js";
import { Story, subject, unique } from "../support/story.js";
import { expectNoTrace, expectNothingRejected, expectToChat, pseudonymsIn } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld();
const html = (formatted_body) => ({ format: "org.matrix.custom.html", formatted_body });
const replyTo = (event_id) => ({ "m.relates_to": { "m.in_reply_to": { event_id } } });
const inThread = (event_id) => ({
  "m.relates_to": { rel_type: "m.thread", event_id, is_falling_back: true, "m.in_reply_to": { event_id } },
});

/** The stranger's current state, as a function from type and state key to content. */
async function stateOnStranger(roomId) {
  const state = await world.carol.state(roomId);
  return (type, key = "") => state.find((event) => event.type === type && event.state_key === key)?.content;
}

async function expectCleanAndWorking(story, user) {
  await expectToChat(story.id, world.carol, world.bob);
  expectNoTrace(world.stranger, world.home, user.traces);
  expectNothingRejected(world.stranger, story.id);
}

/** A room in which any member may set state, so that the user needs no power that would pin it. */
async function openRoom(version, options) {
  const story = await Story.open(world.bob, version, options);
  const levels = await world.bob.call("GET", path`/rooms/${story.id}/state/m.room.power_levels/`);
  const events = { "m.room.power_levels": 100 };
  await world.bob.setState(story.id, "m.room.power_levels", { ...levels, events, state_default: 0 });
  return story;
}

describe.each([
  { version: 12, forgotten: false },
  { version: "org.matrix.msc3757.11", forgotten: true },
])("version $version, her words forgotten by the homeserver: $forgotten", ({ version, forgotten }) => {
  let ann;
  let story;
  let timeline;
  let state;
  let pseudonym;

  function said(label) {
    const matches = timeline.filter(({ content }) => content.label === label);
    expect(matches, label).toHaveLength(1);
    return matches[0].content;
  }

  beforeAll(async () => {
    const { bob, home } = world;
    ann = await subject(home, "ann");
    story = await openRoom(version);
    const room = story.id;
    const say = (label, body, extra) => bob.say(room, body, { label, ...extra });
    const [bare, name, link] = [ann.id.slice(1), ann.displayName, `https://matrix.to/#/${ann.id}`];
    const words = `${ann.words} costs ten euros`;
    await story.join(ann);

    const hers = await ann.say(room, words);
    const pinned = await say("pinned", "worth keeping");
    await say("device", `${ann.id}:4PHONE and @_x_=40${bare.replaceAll(":", "=3a")}:bridge.test`);
    await say("markdown", `[${name}](${link}) is on call`);
    await say("plain", `Ask ${name} (${ann.id}) today`);
    await say("extensible", name, { "m.text": [{ mimetype: "text/html", body: `<a href="${link}">${name}</a>` }] });
    await say("webhook", "paid", { data: { user_id: ann.id, displayname: name, avatar_url: ann.belongings[1] } });
    await say("reply", `> ${words}\n\nagreed`, {
      ...html(`<blockquote>${words}</blockquote>agreed`),
      ...replyTo(hers),
    });
    await say("thread", "> rule 4: no dogs", inThread(hers));
    await say("both", `> ${words}\n\nbut\n\n> rule 5: no cats`, replyTo(hers));
    await say("forward", words, { "com.famedly.app.forwarded": { sender: ann.id } });

    await ann.setState(room, "m.room.name", { name: ann.words });
    await ann.setState(room, "m.room.retention", { max_lifetime: 86_400_000_000, note: ann.words });
    await ann.setState(room, "m.space.parent", { via: [home.name], canonical: true }, "!space:a.test");
    await ann.setState(room, "m.call.member", { device: ann.words }, `${version === 12 ? "_" : ""}${ann.id}_DEV`);
    const rule = (entity) => ({ entity, recommendation: "m.ban", reason: "spam" });
    await bob.setState(room, "m.policy.rule.user", rule(ann.id), `_${bare}`);
    await bob.setState(room, "m.policy.rule.user", rule("@eve:a.test"), "_eve:a.test");
    await bob.setState(room, "im.vector.modular.widgets", { name: "Notes", creatorUserId: ann.id }, "pad");
    await bob.setState(room, "m.room.pinned_events", { pinned: [pinned] });
    await ann.leave(room);
    await bob.say(room, "a pause");
    // Last, so that the join cites it.
    await bob.setState(room, "m.room.topic", { topic: `Questions to ${ann.id}` });
    if (forgotten) await home.deactivate(ann);
    await world.erase(ann);

    await world.strangerJoins(story);
    timeline = await world.carol.scrollBack(room);
    state = await stateOnStranger(room);
    [pseudonym] = pseudonymsIn(timeline);
  });

  test("no trace is left, and the room works", async () => {
    await expectCleanAndWorking(story, ann);
    await world.expectControlToLeak(story, ann.traces);
  });

  test("her ID and her name go, and the rest of each message stays", () => {
    const ghost = `@_x_=40${pseudonym.slice(1).replaceAll(":", "=3a")}:bridge.test`;
    expect(said("device").body).toBe(`${pseudonym}:4PHONE and ${ghost}`);
    expect(said("markdown").body).toBe(`[${pseudonym}](https://matrix.to/#/${pseudonym}) is on call`);
    expect(said("plain").body).toBe(`Ask ${pseudonym} (${pseudonym}) today`);
    expect(said("extensible").body).toBe(pseudonym);
    expect(said("webhook").data).toEqual({ user_id: pseudonym, displayname: pseudonym });
  });

  test("her words go from a quotation, and his stay where they can be told apart", () => {
    expect(said("reply")).toMatchObject({ body: "agreed", formatted_body: "agreed" });
    expect(said("thread").body).toBe("> rule 4: no dogs");
    expect(said("both").body).toBe(forgotten ? "but\n\n" : "but\n\n> rule 5: no cats");
  });

  test("his state keeps the rest of its content", () => {
    expect(state("m.room.topic")).toEqual({ topic: `Questions to ${pseudonym}` });
    expect(state("im.vector.modular.widgets", "pad")).toEqual({ name: "Notes", creatorUserId: pseudonym });
    expect(state("m.policy.rule.user", `_${pseudonym.slice(1)}`)).toMatchObject({ entity: pseudonym, reason: "spam" });
    expect(state("m.policy.rule.user", "_eve:a.test").entity).toBe("@eve:a.test");
  });

  test("her state keeps what runs the room, and none of her words", () => {
    expect(state("m.room.retention")).toEqual({ max_lifetime: 86_400_000_000 });
    expect(state("m.space.parent", "!space:a.test")).toEqual({ via: [world.home.name], canonical: true });
    expect(state("m.room.name")).toEqual({});
  });

  test("a pin opens the message", async () => {
    const [id] = state("m.room.pinned_events").pinned;
    expect(timeline.find(({ event_id }) => event_id === id)?.content.body).toBe("worth keeping");
    expect((await world.carol.call("GET", path`/rooms/${story.id}/event/${id}`)).content.body).toBe("worth keeping");
  });
});

test("in a room that she was never in, a topic that names her keeps the rest", async () => {
  const ann = await subject(world.home, "ann");
  const story = await Story.open(world.bob, 10, { topic: `Ask ${ann.id}` });
  await story.chatter(2);
  await world.erase(ann);

  await world.strangerJoins(story);
  const [pseudonym] = pseudonymsIn(await world.expectShielded(story, [ann]));
  expect((await stateOnStranger(story.id))("m.room.topic").topic).toBe(`Ask ${pseudonym}`);
  await world.expectControlToLeak(story, [ann.id]);
});

describe.each(["withhold", "keep"])("room_details: %s", (setting) => {
  const club = unique("club");
  let ann;
  let stories;

  /** What the stranger should see of the name and the topic, in a room where her pseudonym is in `seen`. */
  function details(seen) {
    if (setting === "withhold") return { name: undefined, topic: undefined };
    const [pseudonym] = pseudonymsIn(seen);
    return { name: club, topic: `Run by ${pseudonym}, weekly` };
  }

  beforeAll(async () => {
    const { bob, home } = world;
    if (setting === "keep") await world.lethe.restart({ room_details: "keep" });
    ann = await subject(home, "ann");
    if (setting === "withhold") ann.traces.push(club);
    const first = await openRoom(10);
    await first.join(ann);
    await ann.setState(first.id, "m.room.name", { name: club });
    await ann.setState(first.id, "m.room.topic", { topic: `Run by ${ann.displayName}, weekly` });
    await ann.leave(first.id);
    stories = [first];
    for (const new_version of ["11", "12"]) {
      const { replacement_room } = await bob.call("POST", path`/rooms/${stories.at(-1).id}/upgrade`, { new_version });
      stories.push(Object.assign(new Story(), { id: replacement_room, host: bob, servers: [home] }));
    }
    await home.deactivate(ann);
    await world.erase(ann);
  });

  const ROOMS = [
    ["her room", 0],
    ["its successor's successor, which never names her", 2],
  ];

  test.each(ROOMS)("the summary of %s", async (_, index) => {
    const target = path`/_matrix/client/v1/room_summary/${stories[index].id}?via=${world.home.name}`;
    const summary = await world.carol.call("GET", target);
    expect({ name: summary.name, topic: summary.topic }).toEqual(details(summary));
  });

  test.each(ROOMS)("a knock's preview of %s", async (_, index) => {
    const { bob, home, stranger } = world;
    const knocker = await stranger.register(unique("kim"));
    const { id } = stories[index];
    await bob.setState(id, "m.room.join_rules", { join_rule: "knock" });
    await knocker.knock(id, home);
    const { knock_state } = (await knocker.call("GET", "/sync")).rooms.knock[id];
    const shown = (type) => knock_state.events.find((event) => event.type === type)?.content;
    expect({ name: shown("m.room.name")?.name, topic: shown("m.room.topic")?.topic }).toEqual(details(knock_state));
    expectNoTrace(stranger, home, ann.traces);
  });

  test.each(ROOMS)("the state of %s", async (_, index) => {
    const story = stories[index];
    await world.bob.setState(story.id, "m.room.join_rules", { join_rule: "public" });
    await world.strangerJoins(story);
    const timeline = await world.carol.scrollBack(story.id);
    const state = await stateOnStranger(story.id);
    expect({ name: state("m.room.name").name, topic: state("m.room.topic").topic }).toEqual(details(timeline));
    expectNoTrace(world.stranger, world.home, ann.traces);
    expectNothingRejected(world.stranger, story.id);
  });

  test("the successor works, and with Lethe only observing it gives her words and her name away", async () => {
    await expectCleanAndWorking(stories[2], ann);
    await world.expectControlToLeak(stories[2], [club, ann.displayName]);
  });
});
