import { describe, expect, test } from "vitest";
import { path } from "../support/http.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoStandIn, expectNothingRejected, expectToChat, expectToRead, tracesOn } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { useWorld } from "../support/world.js";

const OPEN_DIRECTORY = { room_list_publication_rules: [{ action: "allow" }] };
const world = useWorld({ start: { home: () => startSynapse(OPEN_DIRECTORY) } });
const json = async (...args) => JSON.parse(await world.lethe.must(...args, "--json"));

describe("a server that holds stand-ins keeps a consistent room", () => {
  async function expectConsistency(erase, lift, version) {
    const { home, stranger, carol, bob } = world;
    const alice = await subject(home);
    const story = await Story.open(bob, version);
    await story.visit(alice, 12);
    await erase(alice);
    await world.strangerJoins(story);
    await carol.page(story.id, undefined, 5);
    await lift(alice);
    await expectToRead(carol, story.id, story.said);
    await expectToChat(story.id, carol, bob);
    expectNothingRejected(stranger, story.id);
    expectNoStandIn(home, { stranger, home, roomId: story.id });
    return { alice, story };
  }

  const erase = (user) => world.lethe.erase(user.id);
  const cancel = async (user) =>
    expect(await json("cancel", user.id)).toMatchObject({ state: "lifted", shielded: false });

  test("after a cancel, and hears the user who comes back", async () => {
    const { alice, story } = await expectConsistency(erase, cancel, 12);
    await alice.join(story.id);
    await expectToChat(story.id, alice, world.carol);
    expectNothingRejected(world.stranger, story.id);
  });

  // The new join cites the user's old membership by an ID that, on the stranger, is the pseudonym's.
  test("in version 2 too, where it rejects the user who comes back but still hears the others", async () => {
    const { alice, story } = await expectConsistency(erase, cancel, 2);
    await alice.join(story.id);
    await waitFor("the join to be rejected", () => world.stranger.rejected(story.id).length > 0);
    await expectToChat(story.id, world.bob, world.carol);
  });

  test("after a reactivation", async () => {
    const reaches = (user, state) =>
      waitFor(state, async () => (await json("status", user.id)).state === state, { interval: 500 });
    const deactivate = (user) => world.home.deactivate(user).then(() => reaches(user, "shielded"));
    const reactivate = async (user) => {
      const body = { deactivated: false, password: unique("password") };
      await world.home.admin.call("PUT", path`/_synapse/admin/v2/users/${user.id}`, body);
      await reaches(user, "lifted");
    };
    await expectConsistency(deactivate, reactivate, 10);
  });
});

describe("a pinned room", () => {
  const contentOf = (state, type, key = "") =>
    state.find((event) => event.type === type && event.state_key === key)?.content;

  test.each([10, 12])(
    "of version %i is refounded without its erased founder, and a stranger joins",
    async (version) => {
      const { home, stranger, carol, bob, dave } = world;
      const [alice, banned, spammer] = [await subject(home), await subject(home), await home.register(unique("spam"))];
      const alias = unique("alias");
      const room = await alice.createRoom(version, { topic: alice.words, room_alias_name: alias });
      for (const user of [bob, dave]) await user.join(room);
      await alice.setPower(room, bob, version === 12 ? 150 : 100);
      await alice.setPower(room, dave, 50);
      await bob.setState(room, "m.room.name", { name: "The allotment" });
      await alice.ban(room, spammer, alice.words);
      await bob.ban(room, banned);
      await alice.leave(room);
      await world.erase(alice, banned);

      await expect(carol.join(room, home)).rejects.toMatchObject({ errcode: "M_FORBIDDEN" });
      const [listed] = (await json("rooms", room)).rooms;
      expect(listed).toMatchObject({ status: "pinned", policy: "refuse", erased_users: 2 });
      expect(listed.reasons).toContain("founder");

      const result = await json("refound", room);
      expect(result).toMatchObject({ founder: bob.id, left_out: ["m.room.topic"], warnings: [] });
      expect((await json("refound", room)).successor, "repeating it makes no third room").toBe(result.successor);
      expect(contentOf(await dave.state(room), "m.room.tombstone").replacement_room).toBe(result.successor);
      await expect(dave.call("GET", path`/directory/room/${`#${alias}:${home.name}`}`)).resolves.toMatchObject({
        room_id: result.successor,
      });

      await carol.join(result.successor, home);
      await stranger.fullyJoined(result.successor);
      await carol.scrollBack(result.successor);
      await expectToChat(result.successor, carol, bob);
      const state = await carol.state(result.successor);
      expect(contentOf(state, "m.room.name").name).toBe("The allotment");
      expect(contentOf(state, "m.room.create")).toMatchObject({
        room_version: String(version),
        predecessor: { room_id: room },
      });
      expect(contentOf(state, "m.room.power_levels").users[dave.id]).toBe(50);
      expect(contentOf(state, "m.room.member", spammer.id).membership).toBe("ban");
      const traces = [...alice.traces, ...banned.traces];
      expect(traces.filter((trace) => JSON.stringify(home.events(result.successor)).includes(trace))).toEqual([]);
      expect(tracesOn(stranger, home, traces)).toEqual([]);
    },
  );

  test("that is a listed space is refounded in a newer version by a chosen founder, with its links", async () => {
    const { home, carol, bob, dave } = world;
    const alice = await subject(home);
    const child = await bob.createRoom(10);
    const space = await alice.createRoom(10, { creation_content: { type: "m.space" }, visibility: "public" });
    await alice.setState(space, "m.space.child", { via: [home.name] }, child);
    await bob.join(space);
    await alice.setPower(space, bob, 100);
    await alice.leave(space);
    await world.erase(alice);

    for (const [option, value, complaint] of [
      ["--founder", alice.id, "a local user who is not erased"],
      ["--room-version", "99", "does not know that room version"],
    ]) {
      expect((await world.lethe.run("refound", space, option, value)).stderr).toContain(complaint);
    }
    const { successor, ...result } = await json("refound", space, "--founder", dave.id, "--room-version", "12");
    expect(result).toMatchObject({ founder: dave.id, warnings: [] });
    const listing = async (id) => (await dave.call("GET", path`/directory/list/room/${id}`)).visibility;
    expect([await listing(space), await listing(successor)]).toEqual(["private", "public"]);

    await carol.join(successor, home);
    await world.stranger.fullyJoined(successor);
    const state = await carol.state(successor);
    expect(contentOf(state, "m.room.create")).toMatchObject({ room_version: "12", type: "m.space" });
    expect(contentOf(state, "m.space.child", child)).toEqual({ via: [home.name] });
    expect(contentOf(state, "m.room.power_levels").users).toEqual({ [bob.id]: 100 });
    expect(tracesOn(world.stranger, home, alice.traces)).toEqual([]);
  });

  test("whose only admin is the erased user is refounded before and after they leave, and stays private", async () => {
    const { home, bob, dave } = world;
    const alice = await subject(home);
    const rooms = [];
    for (let count = 0; count < 2; count++) {
      rooms.push(await alice.createRoom(12, { preset: "private_chat", invite: [bob.id] }));
      await bob.join(rooms.at(-1));
    }
    await alice.leave(rooms[1]);
    await world.erase(alice);

    const { successor, founder, invited } = await json("refound", rooms[0]);
    expect({ founder, invited }).toEqual({ founder: home.admin.id, invited: 1 });
    expect(contentOf(await bob.state(successor), "m.room.member", bob.id).membership).toBe("join");
    expect(contentOf(await bob.state(rooms[0]), "m.room.tombstone").replacement_room).toBe(successor);
    await expect(dave.join(successor)).rejects.toMatchObject({ status: 403 });
    expect(JSON.stringify(home.events(successor))).not.toContain(alice.traces[0]);

    const later = await json("refound", rooms[1]);
    expect(later).toMatchObject({ founder: home.admin.id, moved: 1, announcement: { by: "message", sender: bob.id } });
    await expect(dave.join(later.successor)).rejects.toMatchObject({ status: 403 });
  });

  test("is refounded with its topic less a link to the erased user, and with a name that only resembles them", async () => {
    const { home, bob } = world;
    const alice = await subject(home);
    const name = `Ask ${alice.id.replace(/:.*/, "")}:example.org`;
    const room = await bob.createRoom(12, { name, topic: `Ask matrix:u/${alice.id.slice(1)}` });
    await bob.setPower(room, alice, 50);
    await world.erase(alice);

    const { successor, ...result } = await json("refound", room);
    expect(result).toMatchObject({ left_out: [], scrubbed: ["m.room.topic"] });
    expect(contentOf(await bob.state(successor), "m.room.topic").topic).toMatch(/^Ask matrix:u\//);
    expect(contentOf(await bob.state(successor), "m.room.name").name).toBe(name);
    expect(JSON.stringify(home.events(successor))).not.toContain(alice.id.slice(1));
  });

  test("can be served redacted by an override for that room alone", async () => {
    const { home, carol, bob, lethe } = world;
    const alice = await subject(home);
    const rooms = [await alice.createRoom(12), await alice.createRoom(12)];
    for (const room of rooms) await bob.join(room).then(() => alice.leave(room));
    await lethe.erase(alice.id);
    await lethe.must("rooms", rooms[0], "--policy", "redact");
    await carol.join(rooms[0], home);
    await expect(carol.join(rooms[1], home)).rejects.toMatchObject({ errcode: "M_FORBIDDEN" });
    expect((await json("rooms", rooms[0])).rooms).toMatchObject([
      { policy: "redact", policy_overridden: true, exposures: 1 },
    ]);
    await lethe.must("rooms", rooms[0], "--policy", "default");
    expect((await json("rooms", rooms[0])).rooms).toMatchObject([{ policy: "refuse", policy_overridden: false }]);
  });
});
