import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { hashAndSignEvent, signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { startPostgres } from "../support/postgres.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectToChat, expectToRead, standInIds } from "../support/verdicts.js";
import { waitFor } from "../support/wait.js";

const V1 = "/_matrix/federation/v1";
const HISTORY = /\/v1\/(backfill|event|state|state_ids)\//;

let postgres, home, stranger, third, lethe, bob, dave, carol, frank;

beforeAll(async () => {
  postgres = await startPostgres();
  [home, stranger, third] = await Promise.all([startSynapse(), startSynapse(), startSynapse()]);
  // The egress tests follow a redaction on SQLite.
  lethe = await startLethe(home, { database_url: await postgres.createDatabase() });
  // These tests are about the copies that `home` hands out.
  for (const server of [stranger, third]) {
    server.tap.intercept(
      ({ origin, target }) => origin !== home.name && HISTORY.test(target) && { status: 403, json: {} },
    );
  }
  [bob, dave] = [await home.register("bob"), await home.register("dave")];
  [carol, frank] = [await stranger.register("carol"), await third.register("frank")];
});

afterEach(({ task }) => {
  if (task.result?.state !== "fail") return;
  console.log(home.tap.summary(home.tap.exchanges.slice(-15)), lethe.logs().slice(-1500), home.logs().slice(-2500));
});

afterAll(() => postgres?.stop());
afterAll(() => Promise.all([lethe?.kill(), home?.close(), stranger?.close(), third?.close()]));

/** A room in which the stranger holds `count` of dave's messages as stand-ins: `{ real, standIn, body }`. */
async function bridgedMessages(version, count, beforeErasure) {
  const alice = await subject(home);
  const story = await Story.open(bob, version);
  for (const user of [alice, dave]) await story.join(user);
  const messages = [];
  for (let i = 0; i < count; i++) {
    await alice.confide(story.id);
    messages.push({ real: await story.say(dave), body: story.said.at(-1) });
  }
  await alice.leave(story.id);
  await story.chatter(2);
  await beforeErasure?.(story, messages);
  await lethe.erase(alice.id);
  await carol.join(story.id, home);
  await stranger.fullyJoined(story.id);
  const timeline = await carol.scrollBack(story.id);
  for (const message of messages) {
    message.standIn = timeline.find(({ content }) => content.body === message.body)?.event_id;
  }
  return { alice, story, messages };
}

const bodyFor = async (story, { standIn }) =>
  (await carol.call("GET", path`/rooms/${story.id}/event/${standIn}`)).content.body;
const untilGone = (story, message) =>
  waitFor("the stand-in to be redacted", async () => (await bodyFor(story, message)) === undefined, {
    timeout: 45_000,
  });

function secondRedactions(story) {
  const standIns = standInIds(stranger, home, story.id);
  return home.events(story.id).filter((event) => standIns.includes(event.redacts ?? event.content.redacts));
}

describe.each([3, 10, 12])("v%i", (version) => {
  test("a redaction reaches the stand-in, once, and leaves the others alone", async () => {
    const { alice, story, messages } = await bridgedMessages(version, 3);
    const [own, moderated, kept] = messages;
    expect(own.standIn).not.toBe(own.real);
    await dave.redact(story.id, own.real);
    await untilGone(story, own);
    await bob.redact(story.id, moderated.real, "off topic");
    await untilGone(story, moderated);

    await expectToChat(story.id, bob, carol);
    expect(await bodyFor(story, kept)).toBe(kept.body);
    expect(secondRedactions(story).map(({ sender }) => sender)).toEqual([dave.id, bob.id]);
    for (const server of [home, stranger]) expect(server.rejected(story.id)).toEqual([]);
    expectNoTrace(stranger, home, alice.traces);
  });
});

test("redactions made while Lethe was down arrive, though their sender has left; until then the copies stay", async () => {
  const { story, messages } = await bridgedMessages(12, 55);
  await lethe.stop();
  for (const { real } of messages) await dave.redact(story.id, real);
  await dave.leave(story.id);
  await story.say();
  await carol.sees(story.id, story.said.at(-1));
  expect(await bodyFor(story, messages[0]), "the control").toBe(messages[0].body);

  await lethe.start();
  for (const message of messages) await untilGone(story, message);
  expect(secondRedactions(story).map(({ sender }) => sender)).toEqual(messages.map(() => bob.id));
  await expectToChat(story.id, bob, carol);
});

test("another server's moderator is followed, and a member with no such power is not", async () => {
  const { story, messages } = await bridgedMessages(10, 3, (room) => room.join(frank));
  const [disliked, moderated, last] = messages;
  await frank.scrollBack(story.id);
  // His own Synapse would not send this.
  const template = await federationRequest(third, home, "GET", V1 + path`/make_leave/${story.id}/${frank.id}`);
  const { state_key: _, ...draft } = {
    ...template.json.event,
    type: "m.room.redaction",
    content: {},
    redacts: disliked.real,
  };
  const pdu = hashAndSignEvent(draft, roomVersion("10"), third.name, signingKeyFromSeed(third.key.id, third.key.seed));
  for (const to of [home, third, stranger]) {
    await federationRequest(third, to, "PUT", `${V1}/send/${unique("txn")}`, { body: { pdus: [pdu] } });
  }
  await waitFor("the homeserver to hold it", () =>
    home.events(story.id).some(({ redacts }) => redacts === disliked.real),
  );
  await bob.setPower(story.id, frank, 50);
  await expectToChat(story.id, bob, frank);
  await frank.redact(story.id, moderated.real);
  await untilGone(story, moderated);
  await dave.redact(story.id, last.real);
  await untilGone(story, last);
  expect(await bodyFor(story, disliked)).toBe(disliked.body);
  expect(secondRedactions(story)).toHaveLength(2);
});

test("a message that was redacted before its stand-in was made needs no second redaction", async () => {
  const { story, messages } = await bridgedMessages(12, 2, (room, [early]) =>
    dave.redact(room.id, early.real, unique("why")),
  );
  await dave.redact(story.id, messages[1].real);
  await untilGone(story, messages[1]);
  expect(secondRedactions(story)).toHaveLength(1);
});

// Synapse keeps a redaction whose target it lacks out of its history, so others get one only by push or by its ID.
test.each([10, 12])("v%i: a server that joins right after a second redaction reads the whole room", async (version) => {
  const { alice, story, messages } = await bridgedMessages(version, 2);
  await dave.redact(story.id, messages[0].real);
  await untilGone(story, messages[0]);
  await frank.join(story.id, home);
  await third.fullyJoined(story.id);
  await expectToRead(frank, story.id, story.said.slice(1));
  await expectToChat(story.id, bob, frank, carol);
  expectNoTrace(third, home, alice.traces);
});

test.each([1, 15])("a stranger that misses a second redaction and the next %i messages still gets it", async (gap) => {
  const { story, messages } = await bridgedMessages(10, 1);
  let deaf = true;
  stranger.tap.intercept(({ target }) => deaf && target.includes("/send/") && { status: 200, json: { pdus: {} } });
  await dave.redact(story.id, messages[0].real);
  const isSecond = ({ requestText }) => requestText.includes(messages[0].standIn);
  await waitFor("the second redaction to be lost", () => stranger.tap.sentTo(home.name).some(isSecond));
  await story.chatter(gap);
  const isLast = ({ requestText }) => requestText.includes(story.said.at(-1));
  await waitFor("the messages to be lost", () => stranger.tap.sentTo(home.name).some(isLast));
  deaf = false;
  await story.say();
  await carol.sees(story.id, story.said.at(-1), { timeout: 30_000 });
  await expectToRead(carol, story.id, story.said, { except: [messages[0].body] });
  await untilGone(story, messages[0]);
});
