import { expect, test } from "vitest";
import { eventIdOf, hasValidContentHash } from "../../../src/matrix/hashes.ts";
import { slot } from "../../support/generated-room.js";
import { citedIds } from "../../support/remote-server.js";
import { ALICE, BOB, useStubWorld, WORDS } from "../../support/stub-world.js";

const world = useStubWorld();
const DAVE = "@dave:home.test";
const LEVELS = "m.room.power_levels";

/** Alice is made a moderator, Dave comes and talks, and then the room's state is sent again without her. */
async function moderatedRoom(version, { aliceCame = true, cureDave = true } = {}) {
  const room = world.home.room(version);
  const current = (type, key) => room.stateAfter().get(slot(type, key)) ?? [];
  const create = version === 12 ? [] : [current("m.room.create")];
  const clean = [...create, current(LEVELS), current("m.room.member", BOB)];
  if (aliceCame) room.member(ALICE, "join");
  room.set(BOB, LEVELS, { users: { [BOB]: 100, [ALICE]: 50 }, state_default: 0 });
  room.member(DAVE, "join", { content: { displayname: "Dave" } });
  const said = room.say(DAVE, "from the tainted time");
  if (aliceCame) room.say(ALICE, WORDS);
  room.say(BOB, "> from the tainted time\n\nquite", {
    content: { "m.relates_to": { "m.in_reply_to": { event_id: said.id } } },
  });
  room.set(BOB, "m.room.topic", { topic: "set meanwhile" });
  if (aliceCame) room.member(ALICE, "leave");
  await world.proxy.erase(ALICE, room);
  expect((await world.stranger.join(room)).status).toBe(403);

  const levels = room.set(BOB, LEVELS, { users: { [BOB]: 100 }, state_default: 0 }, { auth: clean });
  if (!aliceCame) room.set(BOB, "m.room.topic", { topic: "set meanwhile" });
  if (cureDave) room.member(DAVE, "join", { auth: [...create, levels, current("m.room.join_rules")] });
  room.say(BOB, "afterwards");
  return room;
}

const cases = [6, 10, 12].flatMap((version) => [true, false].map((aliceCame) => ({ version, aliceCame })));

test.each(cases)(
  "version $version, she came: $aliceCame; a re-rooted room opens, and others keep their words",
  async ({ version, aliceCame }) => {
    const room = await moderatedRoom(version, { aliceCame });
    const { status, json } = await world.stranger.join(room);
    expect(status).toBe(200);
    const given = [...json.state, ...json.auth_chain];
    const ids = new Set(given.map((event) => eventIdOf(event, room.version)));
    expect(given.flatMap((event) => citedIds(event.auth_events)).filter((id) => !ids.has(id))).toEqual([]);
    expect(json.state.find(({ type }) => type === "m.room.topic").content).toEqual({ topic: "set meanwhile" });

    const timeline = [...(await world.stranger.scroll(room)).values()].sort((a, b) => a.depth - b.depth);
    const messages = timeline.filter(({ content }) => content.body);
    expect(messages.map(({ content }) => content.body)).toEqual([
      "from the tainted time",
      "> from the tainted time\n\nquite",
      "afterwards",
    ]);
    expect(messages.every(hasValidContentHash)).toBe(true);
    expect(messages[1].content["m.relates_to"]["m.in_reply_to"].event_id).toBe(eventIdOf(messages[0], room.version));
    expect(world.stranger.received.join()).not.toMatch(/alice|confidences/);
    expect(world.proxy.counts.blocks).toBe(0);
  },
);

test("a member who joined in the tainted time pins the room until their join is sent again", async () => {
  const room = await moderatedRoom(10, { cureDave: false });
  expect((await world.stranger.join(room)).status).toBe(403);
  expect((await world.proxy.store.affectedRooms())[0].users[0].pins).toEqual(["other_member"]);
});

test.each([
  [{ pinned_rooms: "defer" }, ALICE, 404],
  [{}, "@mallory:other.test", 403],
  [{ notices: { pinned_rooms: "redact" } }, "@mallory:other.test", 200],
  [{ notices: { pinned_rooms: "redact" } }, ALICE, 403],
])("with %j, a room that %s pins answers a join with %i", async (settings, user, status) => {
  const room = world.home.room(10);
  room.member(user, "join");
  const proxy = await world.another(settings);
  await proxy.erase(user, room);
  expect((await world.remote("stranger.test", proxy).join(room)).status).toBe(status);
});
