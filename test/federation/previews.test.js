// What a server can learn of a room without joining it.
import { beforeAll, describe, expect, test } from "vitest";
import { path } from "../support/http.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, found, tracesOn } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";

const OPEN_DIRECTORY = { allow_public_rooms_over_federation: true, room_list_publication_rules: [{ action: "allow" }] };
const world = useWorld({ start: { home: () => startSynapse(OPEN_DIRECTORY) } });
// Anyone may set these, so that doing so takes no power and does not pin the room.
const OPEN_TO_ALL = { power_level_content_override: { events: { "m.room.topic": 0, "m.space.child": 0 } } };
const KNOCK = { initial_state: [{ type: "m.room.join_rules", content: { join_rule: "knock" } }] };

describe.each([2, 10, 12])("v%i: a space whose topic and child the erased user set", (version) => {
  const name = unique("space");
  let alice;
  let space;
  let child;

  beforeAll(async () => {
    alice = await subject(world.home);
    const options = { ...OPEN_TO_ALL, name, visibility: "public" };
    space = await Story.open(world.bob, version, { ...options, creation_content: { type: "m.space" } });
    child = await Story.open(world.bob, version, OPEN_TO_ALL);
    for (const story of [space, child]) {
      await story.join(alice);
      await alice.setState(story.id, "m.room.topic", { topic: alice.words });
    }
    await alice.setState(space.id, "m.space.child", { via: [world.home.name] }, child.id);
    for (const story of [space, child]) {
      await alice.leave(story.id);
      await story.say();
    }
    await world.erase(alice);
  });

  async function expectOnlyTheControlToLeak(needles, method, uri, body) {
    const ask = (server) => federationRequest(server, world.home, method, `/_matrix/federation/v1${uri}`, { body });
    // Synapse fills its room summaries in the background.
    await waitFor(
      "the control to leak",
      async () => found((await ask(world.witness)).text, needles).length === needles.length,
    );
    const { status, text } = await ask(world.stranger);
    expect(status, text).toBe(200);
    expect(text).toContain(name);
    expect(found(text, alice.traces)).toEqual([]);
  }

  test("/hierarchy holds neither her ID nor her topic", () =>
    expectOnlyTheControlToLeak([alice.id, alice.words], "GET", path`/hierarchy/${space.id}`));

  test("/publicRooms does not hold her topic", async () => {
    await expectOnlyTheControlToLeak([alice.words], "GET", "/publicRooms?limit=50");
    await expectOnlyTheControlToLeak([alice.words], "POST", "/publicRooms", { filter: { generic_search_term: name } });
  });

  test("a stranger joins it and holds no trace", async () => {
    await world.strangerJoins(space);
    await world.expectShielded(space, [alice]);
  });
});

describe.each([10, 12])("v%i: knocking", (version) => {
  async function knockRoom(prepare) {
    const alice = await subject(world.home);
    const story = await Story.open(world.bob, version, { ...OPEN_TO_ALL, ...KNOCK });
    await alice.knock(story.id, world.home);
    await world.bob.invite(story.id, alice);
    await story.join(alice);
    await alice.setState(story.id, "m.room.topic", { topic: alice.words });
    await prepare?.(story, alice);
    await story.converse(alice);
    await alice.leave(story.id);
    await world.erase(alice);
    return { alice, story };
  }

  test("the room's preview holds no trace of the user who set the topic", async () => {
    const { home, stranger, witness, bob, carol } = world;
    const { alice, story } = await knockRoom();
    await carol.knock(story.id, home);
    expect(await bob.state(story.id)).toContainEqual(
      expect.objectContaining({ state_key: carol.id, content: expect.objectContaining({ membership: "knock" }) }),
    );
    expectNoTrace(stranger, home, alice.traces);

    await (await witness.register(unique("walter"))).knock(story.id, home);
    expect(tracesOn(witness, home, [alice.words])).not.toEqual([]);
  });

  test("a knock on a pinned room is refused", async () => {
    const { alice, story } = await knockRoom((room, user) => world.bob.setPower(room.id, user, 50));
    await expect(world.carol.knock(story.id, world.home)).rejects.toMatchObject({
      status: 403,
      errcode: "M_FORBIDDEN",
    });
    expectNoTrace(world.stranger, world.home, alice.traces);
  });
});
