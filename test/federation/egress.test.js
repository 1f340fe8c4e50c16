import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { redact } from "../../src/matrix/redaction.ts";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { startEgress } from "../support/egress.js";
import { path } from "../support/http.js";
import { signingKey, signJson } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import {
  expectNoStandIn,
  expectNoTrace,
  expectToChat,
  expectToRead,
  pseudonymsIn,
  tracesOn,
} from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";

/** All that `home` sends goes through `lethe`. `witness` is the stranger for the controls. */
let home, stranger, witness, lethe, bob, carol, walter;

beforeAll(async () => {
  const presence = { presence: { enabled: true } };
  [home, stranger, witness] = await Promise.all([
    startSynapse(presence),
    startSynapse(presence),
    startSynapse(presence),
  ]);
  lethe = await startEgress(home, [home.tap.certificate]);
  [bob, carol, walter] = [
    await home.register("bob"),
    await stranger.register("carol"),
    await witness.register("walter"),
  ];
});

afterEach(async ({ task }) => {
  if (task.result?.state === "fail") console.log(`${lethe.logs().slice(-3000)}\n${home.logs().slice(-3000)}`);
  expect(await lethe.metric("lethe_last_check_blocks_total")).toBe(0);
});

afterAll(() => Promise.all([lethe?.kill(), home?.close(), stranger?.close(), witness?.close()]));

const pushedTo = (server) => server.tap.sentTo(home.name).map(({ requestText }) => requestText);
const edusAt = (server) => pushedTo(server).flatMap((text) => JSON.parse(text || "{}").edus ?? []);

/** A room whose topic the erased user set, without ever being named in its power levels. */
async function roomWithHerTopic(version) {
  const alice = await subject(home);
  const override = { events: { "m.room.topic": 0 } };
  const story = await Story.open(bob, version, { name: "Allotments", power_level_content_override: override });
  await story.join(alice);
  await alice.setState(story.id, "m.room.topic", { topic: alice.words });
  await story.converse(alice, 2);
  await alice.leave(story.id);
  await story.chatter(2);
  await lethe.erase(alice.id);
  return { alice, story };
}

async function foundedByHer() {
  const alice = await subject(home);
  const id = await alice.createRoom(12, { power_level_content_override: { invite: 0 } });
  await bob.join(id);
  await alice.leave(id);
  await lethe.erase(alice.id);
  return { alice, id };
}

/** An erased user who is still active shows every sign of life in a room that `guest` joined after the cut-off. */
async function signsOfLife(guest) {
  const alice = await subject(home);
  const story = await Story.open(bob, 12);
  await lethe.erase(alice.id);
  await story.join(guest);
  const last = await story.say();
  await alice.join(story.id);
  for (const user of [alice, bob]) {
    await user.call("PUT", path`/presence/${user.id}/status`, {
      presence: "online",
      status_msg: user.words ?? story.id,
    });
    await user.call("PUT", path`/rooms/${story.id}/typing/${user.id}`, { typing: true, timeout: 30_000 });
    await user.call("POST", path`/rooms/${story.id}/receipt/m.read/${last}`, {});
    const { device_id } = await user.call("GET", "/account/whoami");
    await user.call("PUT", path`/devices/${device_id}`, { display_name: user.words ?? story.id });
  }
  return { alice, story };
}

const KINDS = ["m.device_list_update", "m.presence", "m.receipt", "m.typing"];
const kindsAbout = (server, user) =>
  KINDS.filter((kind) => edusAt(server).some((edu) => edu.edu_type === kind && JSON.stringify(edu).includes(user.id)));

describe.each([2, 10, 12])("v%i", (version) => {
  test("an invitation to a room where the erased user set the topic leaves no trace, and can be taken up", async () => {
    const { alice, story } = await roomWithHerTopic(version);
    await bob.invite(story.id, carol);
    const [invitation] = stranger.events(story.id);
    expect(invitation.unsigned.invite_room_state.map(({ content }) => content.name)).toContain("Allotments");
    expectNoTrace(stranger, home, alice.traces);

    await carol.join(story.id, home);
    await stranger.fullyJoined(story.id);
    await expectToRead(carol, story.id, story.said);
    await expectToChat(story.id, carol, bob);
    expectNoTrace(stranger, home, alice.traces);
    expectNoStandIn(home, { stranger, home, roomId: story.id });
  });
});

test("an invitation to a pinned room is refused, and the inviter is told why", async () => {
  const { alice, id } = await foundedByHer();
  await expect(bob.invite(id, carol)).rejects.toMatchObject({
    status: 403,
    message: expect.stringContaining("upgrade the room"),
  });
  expectNoTrace(stranger, home, alice.traces);
  await expectToChat(await sharedRoom(), carol, bob);
});

async function sharedRoom() {
  const id = await carol.createRoom(12);
  await bob.join(id, stranger);
  return id;
}

test("an invitation that is taken back right after a hidden event is taken back on the stranger too", async () => {
  const alice = await subject(home);
  const id = await bob.createRoom(12);
  await bob.invite(id, carol);
  await alice.join(id);
  await alice.leave(id);
  await lethe.erase(alice.id);
  await bob.kick(id, carol);
  const membership = "SELECT membership FROM local_current_membership WHERE room_id = ?";
  await waitFor("the invitation to end", () => stranger.query(membership, id)[0]?.membership === "leave");
  expectNoTrace(stranger, home, alice.traces);
});

describe.each([10, 12])("v%i: a stranger still gets the next messages", (version) => {
  test("after a ban of the erased user, which comes without her old profile", async () => {
    const { alice, story } = await roomWithHerTopic(version);
    await story.join(carol);
    await bob.ban(story.id, alice);
    await expectToChat(story.id, bob, carol);
    expect(stranger.events(story.id).map(({ content }) => content.membership)).toContain("ban");
    expectNoTrace(stranger, home, alice.belongings);
    expect(
      pushedTo(stranger).filter((text) => text.includes(story.id) && /replaces_state|prev_content/.test(text)),
    ).toEqual([]);
  });

  test("after a message sent during its join", async () => {
    const alice = await subject(home);
    const story = await Story.open(bob, version);
    await story.join(alice);
    await story.converse(alice, 2);
    await alice.leave(story.id);
    await lethe.erase(alice.id);
    const hold = home.tap.hold(({ target }) => target.includes("/send_join/"));
    const joining = carol.join(story.id, home);
    await Promise.race([hold.arrived, joining]);
    await bob.say(story.id, unique("meanwhile"));
    hold.release();
    await joining;
    await expectToChat(story.id, bob, carol);
    expectNoTrace(stranger, home, alice.traces);
    expectNoStandIn(home, { stranger, home, roomId: story.id });
  });
});

test("a redaction reaches a stand-in", async () => {
  const { story } = await roomWithHerTopic(12);
  await story.join(carol);
  const real = home.events(story.id).find(({ content }) => content.body === story.said[0]).event_id;
  const standIn = (await carol.scrollBack(story.id)).find(({ content }) => content.body === story.said[0]).event_id;
  expect(standIn).not.toBe(real);
  await bob.redact(story.id, real);
  const gone = async () => !(await carol.call("GET", path`/rooms/${story.id}/event/${standIn}`)).content.body;
  await waitFor("the stand-in to be redacted", gone);
});

test("presence, typing, receipts and device updates of an erased user stay at home, and other users' go", async () => {
  const { alice } = await signsOfLife(carol);
  await waitFor("bob's signs of life", () => kindsAbout(stranger, bob).length === KINDS.length);
  await waitFor("hers to be withheld", async () => (await lethe.metric("lethe_egress_edus_withheld_total")) >= 4);
  expect(kindsAbout(stranger, alice)).toEqual([]);
  expectNoTrace(stranger, home, [alice.words]);
});

test("the leave of an erased user who was the last local member still arrives", async () => {
  const alice = await subject(home);
  const id = await carol.createRoom(12);
  await alice.join(id, stranger);
  await expectToChat(id, alice, carol);
  await lethe.must("erase", alice.id, "--now", "--yes");
  const left = async () =>
    (await carol.state(id)).some(({ state_key, content }) => state_key === alice.id && content.membership === "leave");
  await waitFor("her leave", left);
});

test("the homeserver's own joins, key queries and downloads keep working", async () => {
  const id = await sharedRoom();
  await expectToChat(id, bob, carol);
  expect((await bob.call("POST", "/keys/query", { device_keys: { [walter.id]: [] } })).failures).toEqual({});
  const file = (await carol.upload(JSON.stringify({ text: "x".repeat(300_000) }), "application/json")).slice(6);
  expect((await bob.call("GET", `/_matrix/client/v1/media/download/${file}`)).text).toHaveLength(300_000);
});

/** `guest`'s server misses its own user's kick, and the room's newest event is then the erased user's. */
async function catchUp(guest) {
  const alice = await subject(home);
  const story = await Story.open(bob, 12);
  await story.join(guest);
  let down = true;
  guest.server.tap.intercept(({ target }) => down && target.includes("/send/") && { status: 400, json: {} });
  await bob.kick(story.id, guest);
  await alice.join(story.id);
  await alice.leave(story.id, alice.words);
  await lethe.erase(alice.id);
  await home.stop();
  down = false;
  await home.start();
  const other = await bob.createRoom(12);
  await guest.join(other, home);
  await expectToChat(other, guest, bob);
  return alice;
}

test("a server that catches up is not sent an erased user's event from after it left", async () => {
  const before = await lethe.metric("lethe_egress_requests_total", { outcome: "emptied" });
  const alice = await catchUp(carol);
  expect(await lethe.metric("lethe_egress_requests_total", { outcome: "emptied" })).toBeGreaterThan(before);
  expectNoTrace(stranger, home, alice.traces);
});

/** The homeserver misses more of the stranger's events than it will fetch, and so asks it for the room's state. */
async function fallBehind({ id }) {
  const missed = unique("missed");
  let deaf = true;
  const isLost = ({ target, requestText }) => deaf && target.includes("/send/") && requestText.includes(id);
  home.tap.intercept((exchange) => isLost(exchange) && { status: 200, json: { pdus: {} } });
  for (let i = 1; i <= 15; i++) await carol.say(id, `${missed} ${i}.`);
  await waitFor("the last to be lost", () =>
    home.tap.exchanges.some(({ requestText }) => requestText.includes(`${missed} 15.`)),
  );
  deaf = false;
  await carol.say(id, "caught up");
  await bob.sees(id, "caught up");
  const askedForState = ({ target }) => target.includes(path`/state_ids/${id}`.replace("!", "%21"));
  expect(stranger.tap.sentTo(home.name).some(askedForState)).toBe(true);
}

async function strangerHoldsStandIns(version) {
  const { alice, story } = await roomWithHerTopic(version);
  await story.join(carol);
  await carol.scrollBack(story.id);
  return { alice, story };
}

test.each([10, 12])("v%i: a homeserver that falls behind a stranger takes no stand-in back", async (version) => {
  const { alice, story } = await strangerHoldsStandIns(version);
  await fallBehind(story);
  await bob.scrollBack(story.id);
  await expectToChat(story.id, bob, carol);
  expectNoStandIn(home, { stranger, home, roomId: story.id });
  const topic = (await bob.state(story.id)).find(({ type }) => type === "m.room.topic");
  expect(topic).toMatchObject({ sender: alice.id, content: { topic: alice.words } });
});

test("a stranger's ban of a pseudonym stays out of the real room, which goes on", async () => {
  const { story } = await strangerHoldsStandIns(12);
  await story.step(bob.setPower(story.id, carol, 50));
  await carol.ban(story.id, { id: pseudonymsIn(stranger.events(story.id))[0] });
  // The ban cites a stand-in, so the homeserver can place neither it nor the message right behind it.
  for (let i = 0; i < 3; i++) await carol.say(story.id, `after the ban ${i}`);
  await bob.sees(story.id, "after the ban 2");
  await expectToChat(story.id, carol, bob);
  expect(pseudonymsIn(home.events(story.id))).toEqual([]);
});

/** The homeserver backfills an erased user's message, and asks a policy server that came after her to sign it. */
async function shownToPolicyServer() {
  const alice = await subject(stranger);
  const id = await carol.createRoom(12);
  await alice.join(id);
  await alice.confide(id);
  await alice.leave(id);
  for (let i = 0; i < 3; i++) await carol.say(id, unique("later"));
  await bob.join(id, stranger);
  await home.fullyJoined(id);
  await lethe.erase(alice.id);
  await walter.join(id, stranger);
  const key = signingKey(undefined, "policy_server");
  const shown = [];
  witness.tap.intercept(({ origin, target, requestText }) => {
    if (target.includes("/backfill/") && decodeURIComponent(target).includes(id)) return { status: 403, json: {} };
    if (!target.startsWith("/_matrix/policy/") || !requestText.includes(id)) return undefined;
    const event = JSON.parse(requestText);
    if (origin === home.name && event.sender === alice.id) shown.push(requestText);
    const redacted = { ...redact(event, roomVersion("12")), signatures: {} };
    return { status: 200, json: signJson(redacted, { name: witness.name, key }).signatures };
  });
  await carol.setState(id, "m.room.policy", { via: witness.name, public_keys: { ed25519: key.publicKey } });
  await waitFor("the policy", () => home.events(id).some(({ type }) => type === "m.room.policy"));
  const timeline = await bob.scrollBack(id);
  return { alice, shown: shown.join(), timeline: JSON.stringify(timeline) };
}

test("a policy server signs an erased user's message from before it came without seeing her words", async () => {
  const { alice, shown, timeline } = await shownToPolicyServer();
  expect(shown).toContain("m.room.message");
  expect(shown).not.toContain(alice.words);
  expect(timeline, "what the homeserver's own user reads").toContain(alice.words);
});

describe("the controls, in observe mode", () => {
  let withStandIns;
  beforeAll(async () => {
    withStandIns = (await strangerHoldsStandIns(12)).story;
    await lethe.restart({ mode: "observe" });
  });
  const leaked = (needles) => needles.filter((needle) => tracesOn(witness, home, [needle]).length > 0);

  test("an invitation gives away her ID and her topic, and is counted", async () => {
    const { alice, story } = await roomWithHerTopic(12);
    await bob.invite(story.id, walter);
    expect(witness.scan([alice.id]).length * witness.scan([alice.words]).length).toBeGreaterThan(0);
    expect(await lethe.metric("lethe_events_total", { fate: "withheld" })).toBeGreaterThan(0);
    const pinned = await foundedByHer();
    await bob.invite(pinned.id, walter);
    expect(leaked([pinned.alice.id])).toHaveLength(1);
  });

  test("her signs of life go out", async () => {
    const { alice } = await signsOfLife(walter);
    await waitFor("her signs of life", () => kindsAbout(witness, alice).length === KINDS.length);
    expect(leaked([alice.words])).toHaveLength(1);
  });

  test("a homeserver that falls behind takes stand-ins into the real room", async () => {
    await fallBehind(withStandIns);
    expect(pseudonymsIn(home.events(withStandIns.id))).toHaveLength(1);
  });

  test("a policy server is shown her words", async () => {
    const { alice, shown } = await shownToPolicyServer();
    expect(shown).toContain(alice.words);
  });

  test("catching up gives her away", async () => {
    const alice = await catchUp(walter);
    expect(leaked([alice.id, alice.words])).toHaveLength(2);
  });
});
