// What Lethe does to rooms in the course of an erasure: invitations, `unpin: auto`, cancelling, and a bridge's rejoin.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, test } from "vitest";
import { Client } from "../support/client.js";
import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { scratchDir } from "../support/processes.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNothingRejected, expectToChat, tracesOn } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";
import { askAdminApi, useWorld } from "../support/world.js";

const BRIDGE_TOKEN = "test-bridge-token";
const SOON = { timeout: 30_000 };

function startHome() {
  const file = join(scratchDir("bridge"), "bridge.yaml");
  const namespaces = { users: [{ regex: "@ghost.*", exclusive: false }] };
  const tokens = { as_token: BRIDGE_TOKEN, hs_token: "test-homeserver-token" };
  writeFileSync(file, JSON.stringify({ id: "bridge", url: null, sender_localpart: "bridge", namespaces, ...tokens }));
  return startSynapse({ app_service_config_files: [file] });
}

const world = useWorld({ start: { home: startHome } });

const statusOf = async (user) => (await askAdminApi(world.lethe, "status", { user_id: user.id })).json;
const accountOf = (user) => world.home.admin.call("GET", path`/_synapse/admin/v2/users/${user.id}`);
const levelsIn = async ({ id }) =>
  (await world.home.admin.call("GET", path`/_synapse/admin/v1/rooms/${id}/state?type=m.room.power_levels`)).state[0]
    .content.users;

function membershipOf(user, { id }) {
  const sql = "SELECT membership FROM local_current_membership WHERE user_id = ? AND room_id = ?";
  return world.home.query(sql, user.id, id)[0]?.membership;
}

async function finish(user) {
  await askAdminApi(world.lethe, "erase", { user_ids: [user.id], now: true });
  await waitFor("the erasure to be complete", async () => (await statusOf(user)).state === "complete", SOON);
}

async function reinstall(config) {
  await world.lethe.stop();
  world.lethe = await startLethe(world.home, config);
}

async function invitedTo(user, version) {
  const story = await Story.open(world.bob, version);
  await story.chatter(2);
  await world.bob.invite(story.id, user);
  await story.chatter(1);
  return story;
}

describe("an invitation that was never answered", () => {
  test("ends at the cut-off, as does a knock, so that deactivation has nothing to tell a new server", async () => {
    const ann = await subject(world.home);
    const invited = await invitedTo(ann, 12);
    const knocked = await Story.open(world.bob, 10);
    await world.bob.setState(knocked.id, "m.room.join_rules", { join_rule: "knock" });
    await ann.knock(knocked.id, world.home);
    await world.erase(ann);
    expect([membershipOf(ann, invited), membershipOf(ann, knocked)]).toEqual(["leave", "leave"]);
    expect((await accountOf(ann)).locked, "only unpin: auto locks").toBe(false);

    const later = await invitedTo(ann, 10);
    await world.bob.invite(knocked.id, world.carol);
    for (const story of [invited, knocked, later]) await world.strangerJoins(story);
    await finish(ann);
    for (const story of [invited, knocked, later]) await world.expectShielded(story, [ann]);
  });

  test("the control: with Lethe only observing, deactivation pushes the ID to a server that joined since", async () => {
    const ann = await subject(world.home);
    const story = await invitedTo(ann, 12);
    await askAdminApi(world.observer, "erase", { user_ids: [ann.id] });
    await world.expectControlToLeak(story, [ann.id], { scroll: false });
    await world.home.deactivate(ann);
    const pushed = () => tracesOn(world.witness, world.home, [ann.id]).some(({ where }) => where.startsWith("pushed"));
    await waitFor("the push", pushed, SOON);
  });

  test("ends unheard by a server that an earlier release let in meanwhile", async () => {
    await reinstall({ homeserver: { poll_interval: "1h" } });
    const store = new Database(join(world.lethe.config.data_dir, "lethe.db"));
    const ann = await subject(world.home);
    await world.erase(ann);
    const story = await invitedTo(ann, 11);
    // Lethe leaves an invitation alone, as that release did, where no deactivation is to come.
    const ofAnn = `WHERE user_hash = '${(await statusOf(ann)).user_hash}'`;
    store.exec(`UPDATE erasures SET state = 'shielded', erased_on_homeserver = 1 ${ofAnn}`);
    await world.strangerJoins(story);
    await world.lethe.stop();
    expect(membershipOf(ann, story)).toBe("invite");
    store.exec(`UPDATE erasures SET state = 'grace', erased_on_homeserver = 0 ${ofAnn}`);
    store.exec("DELETE FROM erasure_steps WHERE step = 'decline'").close();

    await world.lethe.start();
    await waitFor("the invitation to end", () => membershipOf(ann, story) === "leave", SOON);
    await finish(ann);
    await world.expectShielded(story, [ann]);
  });

  test("ends before a new server is let in, though Lethe has no admin token to find it with", async () => {
    await reinstall({ homeserver: { admin_token_path: undefined } });
    const ann = await subject(world.home);
    const story = await invitedTo(ann, 12);
    await world.erase(ann);
    expect(membershipOf(ann, story)).toBe("invite");
    await world.strangerJoins(story);
    await world.home.deactivate(ann);
    await world.expectShielded(story, [ann]);
  });
});

async function moderatedBy(user, version, level, options) {
  const story = await Story.open(world.bob, version, options);
  await world.bob.invite(story.id, user);
  await story.join(user);
  await world.bob.setPower(story.id, user, level);
  await user.invite(story.id, world.dave);
  await story.join(world.dave);
  await story.converse(user, 2, [world.bob, world.dave]);
  return story;
}

const isOpen = async (user) => (await statusOf(user)).closed_rooms?.length === 0;

test("a bridge's user who is joined again is reported and taken out, but not over and over", async () => {
  await reinstall();
  const ghost = await subject(world.home, "ghost");
  const story = await Story.open(world.bob, 12);
  await story.visit(ghost, 1);
  await world.erase(ghost);
  await finish(ghost);
  const bridge = new Client(world.home, ghost.id, BRIDGE_TOKEN);
  const rejoin = () => bridge.call("POST", path`/rooms/${story.id}/join?user_id=${ghost.id}`, {});

  await rejoin();
  await waitFor("the join to be ended", () => membershipOf(ghost, story) === "leave", SOON);
  await rejoin();
  await waitFor("the second join to be ended", () => membershipOf(ghost, story) === "leave", SOON);
  await world.strangerJoins(story);
  await world.expectShielded(story, [ghost]);
  expect(await statusOf(ghost)).toMatchObject({ state: "complete", rejoins: [{ room_id: story.id, times: 2 }] });

  await rejoin();
  await waitFor(
    "the third join to be noticed",
    async () => (await world.lethe.metric("lethe_rejoins", { state: "noticed" })) === 3,
    SOON,
  );
  const said = await world.lethe.must("status", ghost.id);
  expect(said).toContain("3 times");
  const leaves = world.home
    .events(story.id)
    .filter(({ sender, content }) => sender === ghost.id && content.membership === "leave");
  expect(leaves[2].origin_server_ts - leaves[1].origin_server_ts, "the pause before the second").toBeGreaterThanOrEqual(
    5000,
  );
});

describe("unpin: auto", () => {
  test("takes over an erasure that began under manual", async () => {
    await reinstall();
    const ann = await subject(world.home);
    const story = await moderatedBy(ann, 10, 50, { name: "Rota", room_alias_name: "rota" });
    await world.erase(ann);
    expect(membershipOf(ann, story)).toBe("join");
    const said = await world.lethe.must("rooms", `#rota:${world.home.name}`);
    expect(said).toContain(`"Rota" #rota:${world.home.name} ${story.id}`);
    expect(said).toContain(`To open it: lethe unpin '${story.id}'`);

    await world.lethe.restart({ unpin: "auto" });
    await waitFor("the room to open", () => isOpen(ann), SOON);
    await waitFor("the lock", async () => (await accountOf(ann)).locked, SOON);
    await world.strangerJoins(story);
    await finish(ann);
    await world.expectShielded(story, [ann]);

    await world.home.admin.call("PUT", path`/_synapse/admin/v2/users/${ann.id}`, {
      deactivated: false,
      password: "new",
    });
    await waitFor("the reactivated account to be unlocked", async () => !(await accountOf(ann)).locked, SOON);
    expect((await statusOf(ann)).state).toBe("lifted");
  });

  test("opens the rooms of a user who was erased on the homeserver, but not their direct chats", async () => {
    const ann = await subject(world.home);
    const story = await moderatedBy(ann, 12, 50);
    const chat = await Story.open(world.bob, 10, { preset: "trusted_private_chat", is_direct: true, invite: [ann.id] });
    await ann.join(chat.id);
    await world.home.deactivate(ann);
    const closed = async () => (await statusOf(ann)).closed_rooms.map(({ kind }) => kind).join();
    await waitFor("the room to open", async () => (await closed()) === "direct", SOON);
    await world.strangerJoins(story);
    await world.expectShielded(story, [ann]);
    expect(await levelsIn(chat)).toHaveProperty([ann.id], 100);
  });

  test("is undone by a cancellation, in front of a server that joined meanwhile", async () => {
    const { bob, dave, carol } = world;
    const ann = await subject(world.home);
    const moderated = await moderatedBy(ann, 12, 50, { preset: "private_chat" });
    const lastAdmin = await moderatedBy(ann, 10, 100);
    await bob.setPower(lastAdmin.id, bob, 10);
    const banning = await moderatedBy(ann, 11, 50);
    const invited = await invitedTo(ann, 10);
    const before = [await levelsIn(moderated), await levelsIn(lastAdmin)];

    expect(await world.lethe.erase(ann.id)).toMatch(/The account is locked.\n +Taken out of 4 rooms/);
    expect(await statusOf(ann)).toMatchObject({ closed_rooms: [], rooms_left: 4 });
    expect(await levelsIn(lastAdmin), "the power is handed on").toEqual({ [bob.id]: 100 });
    await bob.invite(moderated.id, carol);
    await world.strangerJoins(moderated);
    await bob.ban(banning.id, ann);

    const said = await world.lethe.must("cancel", ann.id);
    expect(said).toContain("The account is unlocked.");
    expect(said).toMatch(new RegExp(`${banning.id}\n +They have been banned`));
    const memberships = [moderated, lastAdmin, banning, invited].map((story) => membershipOf(ann, story));
    expect(memberships).toEqual(["join", "join", "ban", "invite"]);
    expect([await levelsIn(moderated), await levelsIn(lastAdmin)]).toEqual(before);
    expect(await ann.call("GET", path`/rooms/${moderated.id}/state/m.room.member/${ann.id}`)).toMatchObject({
      displayname: ann.displayName,
    });
    await expectToChat(moderated.id, ann, carol, dave);
    expectNothingRejected(world.stranger, moderated.id);
  });

  test("leaves a lock that somebody else made", async () => {
    const ann = await subject(world.home);
    await world.home.admin.call("PUT", path`/_synapse/admin/v2/users/${ann.id}`, { locked: true });
    await world.erase(ann);
    expect((await askAdminApi(world.lethe, "cancel", { user_id: ann.id })).json.restored.unlocked).toBe(false);
    expect((await accountOf(ann)).locked).toBe(true);
  });
});
