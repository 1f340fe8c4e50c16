import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startDendrite } from "../support/dendrite.js";
import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";

const WITH_EVENTS = ["backfill", "event", "event_auth", "get_missing_events", "state"];

let home;
let lethe;
let observer;
let bob;

beforeAll(async () => {
  home = await startSynapse();
  observer = await startLethe(home, { mode: "observe", probe: { interval: 0 } });
  lethe = await startLethe(home, { probe: { interval: 0 } });
  bob = await home.register("bob");
});

afterAll(() => Promise.all([lethe?.kill(), observer?.kill(), home?.close()]));

async function probe(proxy, user, ...args) {
  const { code, stdout, stderr } = await proxy.run("probe", user.id, "--json", ...args);
  expect(stderr).toBe("");
  expect(user.traces.filter((trace) => stdout.includes(trace))).toEqual([]);
  return { code, ...JSON.parse(stdout) };
}

const endpointsWith = (room, kind) =>
  room.findings.flatMap((finding) => (finding.kind === kind ? finding.endpoint : [])).sort();

describe("a user who has left a v2, a v10 and an invite-only v12 room", () => {
  let alice;
  const stories = [];

  beforeAll(async () => {
    alice = await subject(home);
    for (const version of [2, 10, 12]) {
      const story = await Story.open(bob, version, version === 12 ? { preset: "private_chat" } : {});
      if (version === 12) await bob.invite(story.id, alice);
      await story.visit(alice);
      stories.push(story);
    }
    // The user's words are then more than a page back.
    await stories[1].chatter(110);
    await Promise.all([lethe.erase(alice.id), observer.erase(alice.id)]);
  });

  test("is found on no endpoint, and the probe leaves no mark on the homeserver, the counts or the audit log", async () => {
    const marks = async () => [
      stories.map(({ id }) => home.newestEventId(id)),
      ...(await Promise.all(["events_total", "audit_log_records"].map((name) => lethe.metric(`lethe_${name}`)))),
    ];
    const before = await marks();
    const report = await probe(lethe, alice);
    expect(report.rooms.map((room) => room.room_id)).toEqual(stories.map(({ id }) => id).sort());
    for (const room of report.rooms) {
      expect(room).toMatchObject({ outcome: "clean", findings: [], unverified_signatures: 0, cut_short: false });
      const asked = [...WITH_EVENTS, "state_ids", "timestamp_to_event", "make_join"];
      expect(Object.keys(room.answers)).toEqual(expect.arrayContaining(asked));
      expect(room.user_events).toBeGreaterThanOrEqual(6);
      expect(room.events).toBeGreaterThan(stories.find(({ id }) => id === room.room_id).said.length + room.user_events);
    }
    expect(report).toMatchObject({ code: 0, outcome: "clean" });
    expect(await marks()).toEqual(before);
  });

  test("is found on every endpoint that gives events when Lethe only observes", async () => {
    const report = await probe(observer, alice);
    expect(report).toMatchObject({ code: 1, outcome: "leak", rooms: { length: 3 } });
    for (const room of report.rooms) {
      expect(endpointsWith(room, "user_id")).toEqual(WITH_EVENTS);
      expect(endpointsWith(room, "content")).toEqual(WITH_EVENTS);
    }
    expect(await observer.metric("lethe_probe_users", { outcome: "leak" })).toBe(1);
  });

  test("is told apart from a history that was only partly read", async () => {
    const { rooms } = await probe(lethe, alice, "--events", "50");
    expect(rooms.filter((room) => room.cut_short).map((room) => room.room_id)).toEqual([stories[1].id]);
  });
});

test("a room with another server, mentions, a ban and hidden history is clean of a local and of a remote user", async () => {
  const third = await startSynapse();
  try {
    const [alice, remote, frank] = [await subject(home), await subject(third, "remy"), await third.register("frank")];
    const story = await Story.open(bob, 12);
    await bob.setState(story.id, "m.room.history_visibility", { history_visibility: "joined" });
    for (const user of [frank, alice, remote]) await story.join(user);
    for (const user of [alice, remote]) {
      await story.converse(user, 2, [frank, bob]);
      const quoted = await story.step(user.confide(story.id));
      const reply = {
        "m.relates_to": { "m.in_reply_to": { event_id: quoted } },
        "m.mentions": { user_ids: [user.id] },
      };
      for (const other of [bob, frank]) await story.step(other.say(story.id, `> <${user.id}> hm\n\nyes`, reply));
      await story.step(bob.ban(story.id, user, user.words));
    }
    await story.chatter(2, frank);
    for (const proxy of [lethe, observer]) await proxy.erase(alice.id, remote.id);
    for (const user of [alice, remote]) {
      const clean = { outcome: "clean", findings: [], unverified_signatures: 0 };
      expect(await probe(lethe, user, "--room", story.id)).toMatchObject({ code: 0, rooms: [clean] });
      expect(await probe(observer, user, "--room", story.id)).toMatchObject({ code: 1, outcome: "leak" });
    }
  } finally {
    await third.close();
  }
});

describe("what others' events hold of a user", () => {
  const kinds = (list) => [...new Set(list.map(({ kind }) => kind))].sort();
  const roomIn = (report, roomId) => report.rooms.find((room) => room.room_id === roomId);
  let alice;
  let rooms;
  let observed;

  beforeAll(async () => {
    alice = await subject(home);
    const open = { power_level_content_override: { events: { "m.room.topic": 0 } } };
    rooms = {
      talk: await bob.createRoom(10),
      old: await bob.createRoom(10, open),
      invited: await bob.createRoom(10),
      elsewhere: await bob.createRoom(10, { room_alias_name: "elsewhere" }),
    };
    await alice.join(rooms.talk);
    const hers = await alice.say(rooms.talk, "ten euros");
    await bob.say(rooms.talk, "> ten euros\n\nagreed", { "m.relates_to": { "m.in_reply_to": { event_id: hers } } });
    await bob.say(rooms.talk, `[${alice.displayName}](https://matrix.to/#/${alice.id}) is on call`);
    await alice.say(rooms.talk, "I am moving to the coast next spring");
    await bob.say(rooms.talk, "Somebody said I am moving to the coast next spring");
    await alice.leave(rooms.talk);

    await alice.join(rooms.old);
    await alice.setState(rooms.old, "m.room.topic", { topic: alice.words });
    await alice.leave(rooms.old);
    const upgrade = await bob.call("POST", path`/rooms/${rooms.old}/upgrade`, { new_version: "10" });
    rooms.successor = upgrade.replacement_room;

    await bob.invite(rooms.invited, alice);
    await bob.setState(rooms.elsewhere, "m.policy.rule.user", { recommendation: "m.ban" }, `_${alice.id.slice(1)}`);
    await bob.say(rooms.elsewhere, `I met ${alice.displayName} today`);
    // The two share a homeserver, on which enforcing would end the invitation.
    await observer.erase(alice.id);
    observed = await probe(observer, alice, "--room", `#elsewhere:${home.name}`);
    await lethe.erase(alice.id);
  });

  test("is found when Lethe only observes, in a successor and in a room given by its alias too", () => {
    const found = (name) => kinds(roomIn(observed, rooms[name]).findings);
    expect(found("talk")).toEqual(expect.arrayContaining(["display_name", "quotation"]));
    expect(found("successor")).toEqual(["content"]);
    expect(found("invited")).toContain("pending_membership");
    expect(found("elsewhere")).toEqual(["user_id"]);
  });

  test("is not found in any room of the homeserver, and what people typed is reported apart", async () => {
    expect(roomIn(await probe(lethe, alice), rooms.elsewhere)).toBeUndefined();
    const report = await probe(lethe, alice, "--all-rooms");
    expect(report.rooms.filter(({ outcome }) => outcome !== "clean")).toEqual([]);
    expect(report.rooms.map((room) => room.room_id)).toEqual(expect.arrayContaining(Object.values(rooms)));
    expect(kinds(roomIn(report, rooms.elsewhere).left)).toEqual(["typed_name"]);
    const text = await lethe.must("probe", alice.id, "--all-rooms");
    expect(text).toMatch(/knowingly leaves.*typed the user's name, in \$.*No leak found/s);
    expect(alice.traces.filter((trace) => (text + lethe.logs()).includes(trace))).toEqual([]);
  });

  test("is still known once the homeserver has erased the account", async () => {
    await home.deactivate(alice);
    expect(kinds(roomIn(await probe(observer, alice), rooms.talk).findings)).toContain("quotation");
    const report = await probe(lethe, alice);
    expect([report.outcome, kinds(roomIn(report, rooms.talk).left)]).toEqual(["clean", ["repeated_words"]]);
  });

  test("is reported apart where it is a topic that the operator keeps", async ({ onTestFinished }) => {
    await lethe.restart({ room_details: "keep" });
    onTestFinished(() => lethe.restart({ room_details: undefined }));
    const report = await probe(lethe, alice);
    expect([report.outcome, kinds(roomIn(report, rooms.successor).left)]).toEqual(["clean", ["room_details"]]);
  });
});

test("a room is refused while the user's power pins it, and is clean once it is re-rooted", async () => {
  const alice = await subject(home);
  const story = await Story.open(bob, 10);
  await story.join(alice);
  await bob.setPower(story.id, alice, 50);
  await story.converse(alice, 2);
  await alice.leave(story.id);
  await lethe.erase(alice.id);
  expect(await probe(lethe, alice)).toMatchObject({ code: 0, rooms: [{ outcome: "refused" }] });
  await lethe.must("unpin", story.id, "--yes");
  const opened = { outcome: "clean", pins: [], findings: [], answers: { make_join: 1 } };
  expect(await probe(lethe, alice)).toMatchObject({ code: 0, rooms: [opened] });
});

test("a pinned room passes while it is refused, and fails once it is served redacted", async () => {
  const alice = await subject(home);
  const story = await Story.open(alice, 10);
  await story.join(bob);
  await story.converse(alice, 2, [bob]);
  await alice.leave(story.id);
  await lethe.erase(alice.id);

  const refused = await probe(lethe, alice);
  expect(refused).toMatchObject({
    code: 0,
    rooms: [{ outcome: "refused", pins: expect.arrayContaining(["founder"]) }],
  });
  expect(refused.rooms[0].answers.make_join).toBeUndefined();
  expect(await lethe.must("probe", alice.id)).toMatch(/Pinned: the user founded it.*\n.*New servers are refused/);

  await lethe.restart({ pinned_rooms: "defer" });
  expect(await probe(lethe, alice)).toMatchObject({ code: 0, rooms: [{ outcome: "refused" }] });

  await lethe.restart({ pinned_rooms: "redact" });
  const exposed = await probe(lethe, alice);
  expect(exposed).toMatchObject({ code: 1, outcome: "exposed", rooms: [{ answers: { make_join: 1 } }] });
  expect(endpointsWith(exposed.rooms[0], "user_id")).toEqual(expect.arrayContaining(WITH_EVENTS));
  expect(endpointsWith(exposed.rooms[0], "content")).toEqual([]);
  expect(await lethe.metric("lethe_exposures_total")).toBe(0);
});

test("the scheduled probe finds a user whose ID Lethe has dropped, and the receipt says what remains", async () => {
  const proxy = await startLethe(home, { probe: { interval: 0 } });
  try {
    const alice = await subject(home);
    const [shared, lone] = [await Story.open(alice, 10), await Story.open(alice, 10)];
    await shared.join(bob);
    await alice.confide(shared.id);
    await proxy.must("erase", alice.id, "--now", "--yes");
    await waitFor("the erasure to complete", () => proxy.metric("lethe_erasures", { state: "complete" }));
    const { code, rooms } = await probe(proxy, alice);
    expect({ code, rooms: Object.fromEntries(rooms.map((room) => [room.room_id, room.outcome])) }).toEqual({
      code: 0,
      rooms: { [shared.id]: "refused", [lone.id]: "not_served" },
    });

    await proxy.restart({ pinned_rooms: "redact", probe: { interval: "1s" } });
    await waitFor("a scheduled run", () => proxy.metric("lethe_probe_last_run_timestamp_seconds"));
    expect(await proxy.metric("lethe_probe_users", { outcome: "exposed" })).toBe(1);
    expect(proxy.logs()).toContain("A probed room is not clean");
    expect(proxy.logs()).not.toContain(alice.traces[0]);
    expect(JSON.parse(await proxy.must("receipt", alice.id))).toMatchObject({
      erasure: { state: "complete", shielded: true },
      remaining: { steps: [], pinned_rooms: [{ room_id: shared.id, policy: "redact" }] },
      probe: { outcome: "exposed" },
    });
  } finally {
    await proxy.kill();
  }
});

test("on Dendrite, which lists no rooms and pages differently, a named room is read up to its newest event", async () => {
  const dendrite = await startDendrite();
  const proxy = await startLethe(dendrite);
  try {
    const alice = await subject(dendrite);
    const story = await Story.open(await dendrite.register("bob"), 10);
    await story.join(alice);
    await alice.confide(story.id);
    await alice.leave(story.id);
    await proxy.erase(alice.id);
    const clean = await probe(proxy, alice, "--room", story.id);
    expect(clean).toMatchObject({ code: 0, rooms: [{ outcome: "clean", user_events: 3 }] });
    await proxy.restart({ mode: "observe" });
    expect(await probe(proxy, alice, "--room", story.id)).toMatchObject({ code: 1, outcome: "leak" });
  } finally {
    await Promise.all([proxy.kill(), dendrite.close()]);
  }
});

test("a homeserver that refuses Lethe does not pass for one that has left every room", async () => {
  const alice = await subject(home);
  await (await Story.open(bob, 10)).visit(alice, 1);
  await lethe.erase(alice.id);
  await home.stop();
  home.configure({ federation_domain_whitelist: ["elsewhere.test"] });
  await home.start();
  expect(await lethe.run("probe", alice.id)).toMatchObject({ code: 1, stderr: expect.stringContaining("lethe check") });
});
