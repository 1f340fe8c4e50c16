import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { contentHash, eventIdOf } from "../../../src/matrix/hashes.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { GeneratedRoom, server, serverOf, slot } from "../../support/generated-room.js";
import { path } from "../../support/http.js";
import { startProxy } from "../../support/proxy.js";
import { citedIds, RemoteServer } from "../../support/remote-server.js";
import { isSignedBy } from "../../support/signer.js";
import { isVisible, StubHomeserver } from "../../support/stub-homeserver.js";

const SEED = Number(process.env.PROPERTY_SEED ?? 17);
const RUNS = Number(process.env.PROPERTY_RUNS ?? 16);
const BOB = "@bob:home.test";
const MEMBER = "m.room.member";

let home;
let proxy;
let observer;
let serial = 0;

beforeAll(async () => {
  home = await new StubHomeserver().listen();
  proxy = await startProxy(home);
  observer = await startProxy(home, { mode: "observe", data_dir: proxy.app.config.data_dir });
});
afterAll(async () => {
  await Promise.all([proxy.close(), observer.close()]);
  home.close();
});

const step = fc.record({
  who: fc.nat(5),
  act: fc.constantFrom("say", "say", "say", "say", "mention", "reply", "react", "topic", "leave", "kick", "visibility"),
  /** How far back the event forks, if it does. */
  fork: fc.constantFrom(0, 0, 0, 0, 1, 2, 3),
  target: fc.nat(50),
});
const scenarios = fc.record({
  version: fc.integer({ min: 1, max: 12 }),
  erased: fc.subarray([2, 3, 5], { minLength: 1 }),
  steps: fc.array(step, { minLength: 8, maxLength: 28, size: "max" }),
  limit: fc.constantFrom(7, 15, 100),
  restricted: fc.constantFrom(false, false, true),
});

/** Users 2 and 3 (local) and 5 (remote) can be erased. Each one's words and name hold their `mark`. */
function build({ version, erased, steps, restricted }) {
  const n = ++serial;
  const ids = [
    BOB,
    "@dave:home.test",
    `@ann${n}x:home.test`,
    `@amy${n}x:home.test`,
    "@frank:third.test",
    `@zed${n}x:far.test`,
  ];
  const people = ids.map((id, index) => ({ id, mark: `mark${n}of${index}x` }));
  const gone = erased.map((index) => people[index]);
  const room = home.room(version);
  room.restricted = restricted;
  const messages = [];
  for (const [index, { who, act, fork, target }] of steps.entries()) {
    const { id, mark } = people[who];
    const prevs = fork === 0 ? room.heads : [[...room.events.values()].slice(4).at(-1 - fork) ?? room.heads[0]];
    const named = people[target % people.length];
    const earlier = messages[target % messages.length];
    const body = `${mark} says ${index}.`;
    const say = (text, content) =>
      messages.push({ event: room.say(id, text, { prevs, content }), body, by: people[who] });
    if (room.stateAfter(prevs).get(slot(MEMBER, id))?.setting !== "join") {
      room.member(id, "join", { content: { displayname: mark } });
    } else if (act === "leave" && id !== BOB) {
      room.member(id, "leave", { content: { reason: mark } });
    } else if (act === "kick" && id !== BOB) {
      room.member(id, "leave", { sender: BOB, content: { reason: mark } });
    } else if (act === "topic") {
      room.set(
        id,
        "m.room.topic",
        { topic: mark },
        { prevs, extra: { unsigned: { prev_content: { topic: named.mark } } } },
      );
    } else if (act === "visibility" && restricted) {
      room.set(BOB, "m.room.history_visibility", { history_visibility: target % 2 ? "joined" : "shared" }, { prevs });
    } else if (act === "mention") {
      const pill = `<a href="https://matrix.to/#/${encodeURIComponent(named.id)}">${named.mark}</a>`;
      say(`${named.mark}: ${body}`, { formatted_body: `${pill}: ${body}`, "m.mentions": { user_ids: [named.id] } });
    } else if (act === "reply" && earlier) {
      say(`> <${earlier.by.id}> ${earlier.body}\n\n${body}`, {
        "m.relates_to": { "m.in_reply_to": { event_id: earlier.event.id } },
      });
    } else if (act === "react" && earlier) {
      const content = { "m.relates_to": { rel_type: "m.annotation", event_id: earlier.event.id, key: "+1" } };
      room.add({ sender: id, type: "m.reaction", content, prevs });
    } else {
      say(body);
    }
  }
  for (const { id } of gone) if (room.stateAfter().get(slot(MEMBER, id))?.setting === "join") room.member(id, "leave");
  return { room, gone, messages, traces: gone.flatMap(({ id, mark }) => [id.slice(1, id.indexOf(":")), mark]) };
}

const verified = new Set();

/** tweetnacl checks the signature. The content either has the signed hash or is redacted away. */
function expectValid(event, room) {
  const { unsigned: _, ...signed } = event;
  const redacted = redact(event, room.version);
  if (contentHash(event) !== event.hashes.sha256) expect(signed).toEqual(redacted);
  const key = JSON.stringify(redacted);
  if (verified.has(key)) return;
  const signers = [event.sender, event.event_id ?? event.sender].map(serverOf);
  for (const name of new Set(signers))
    expect(isSignedBy(redacted, server(name)), `the signature of ${name}`).toBe(true);
  verified.add(key);
}

/** Fetches all that the timeline cites, as a server must before it accepts it, and checks the auth chain's logic. */
async function expectPlaceable(stranger, room, timeline, isStranded) {
  const known = new Map(timeline);
  for (const [id, event] of known) {
    expectValid(event, room);
    const needed = timeline.has(id) && event !== stranger.joinEvent && !isStranded(id) ? event.prev_events : [];
    for (const cited of citedIds([...needed, ...event.auth_events]).filter((each) => !known.has(each))) {
      const { status, json } = await stranger.get(path`/event/${cited}`);
      expect(status, "an event that is cited").toBe(200);
      expect(eventIdOf(json.pdus[0], room.version)).toBe(cited);
      known.set(cited, json.pdus[0]);
    }
    const members = citedIds(event.auth_events)
      .map((cited) => known.get(cited))
      .filter(({ type }) => type === MEMBER);
    for (const { state_key } of members) expect([event.sender, event.state_key]).toContain(state_key);
    const own = members.find(({ state_key }) => state_key === event.sender);
    if (event.type !== MEMBER && event.type !== "m.room.create") expect(own?.content.membership).toBe("join");
  }
}

async function expectStateToAgree(stranger, room, id) {
  const { json: ids } = await stranger.get(path`/state_ids/${room.id}?event_id=${id}`);
  const { json: state } = await stranger.get(path`/state/${room.id}?event_id=${id}`);
  const idsOf = (events) => events.map((event) => eventIdOf(event, room.version)).sort();
  expect(idsOf(state.pdus)).toEqual(ids.pdu_ids.sort());
  expect(idsOf(state.auth_chain)).toEqual(ids.auth_chain_ids.sort());
  for (const event of state.pdus) expectValid(event, room);
  expect((await stranger.get(path`/event_auth/${room.id}/${id}`)).status).toBe(200);
}

test("a stranger gets a valid, whole history with no trace of the erased, whatever the room's shape", async () => {
  let leakedInControl = 0;
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const { room, gone, messages, traces } = build(scenario);
    const real = new Set(room.events.keys());
    const isGone = (userId) => gone.some(({ id }) => id === userId);
    // In versions 1 and 2 only a remote user's events change their IDs.
    const leavesGap = ({ sender, stateKey }) =>
      room.version.hashedEventIds
        ? isGone(sender) || isGone(stateKey)
        : isGone(sender) && serverOf(sender) !== home.name;
    const isStranded = (id) => {
      const event = room.events.get(id);
      return event !== undefined && serverOf(event.sender) !== home.name && event.prevs.some(leavesGap);
    };
    for (const { id } of gone) await proxy.erase(id, ...(scenario.limit === 100 ? [] : [room]));

    const stranger = new RemoteServer("stranger.test", home, proxy);
    expect((await stranger.join(room)).status).toBe(200);
    const timeline = await stranger.scroll(room, stranger.joinEvent, scenario.limit);
    await expectPlaceable(stranger, room, timeline, isStranded);
    for (const id of [...timeline.keys()].filter((_, index) => index % 9 === 1))
      await expectStateToAgree(stranger, room, id);
    for (const id of real) await stranger.get(path`/event/${id}`);
    const latest = { earliest_events: [], latest_events: room.heads.map(({ id }) => id), limit: 20 };
    const missing = await stranger.ask("POST", path`/_matrix/federation/v1/get_missing_events/${room.id}`, latest);
    for (const event of missing.json.events)
      expect(room.events.has(eventIdOf(event, room.version)), "a live event is real").toBe(true);

    const sent = stranger.received.join("\n");
    expect(traces.filter((trace) => sent.includes(trace))).toEqual([]);
    expect(proxy.counts.blocks).toBe(0);
    expect(proxy.exposures).toEqual([]);
    for (const { event, body, by } of messages.filter(({ by }) => !isGone(by.id))) {
      const copies = [...timeline.values()].filter((each) => each.origin_server_ts === event.timestamp);
      if (!isStranded(event.id))
        expect(
          copies.map(({ depth }) => depth),
          body,
        ).toEqual([event.depth]);
      if (!isVisible(room, event, stranger.name))
        expect(sent.includes(`"${body}"`), "content that is not visible").toBe(false);
      else if (serverOf(by.id) === home.name) expect(copies[0].content.body, body).toContain(body);
    }

    if (GeneratedRoom.has(room.stateAfter().values(), "third.test", "join")) {
      const third = new RemoteServer("third.test", home, proxy);
      const kept = await third.scroll(room, stranger.joinEvent, scenario.limit);
      const mentionsOnly = gone.some(({ id }) => !room.stateAfter().has(slot(MEMBER, id)));
      // In a room that is found only later, a join with no local event after it proves nothing.
      if (!mentionsOnly && scenario.limit !== 100) expect(new Set(kept.keys())).toEqual(new Set(room.events.keys()));
    }

    stranger.via = observer;
    await stranger.scroll(room);
    if (traces.some((trace) => stranger.received.join().includes(trace))) leakedInControl++;
  });
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  expect(leakedInControl, "rooms that leak with mode: observe").toBeGreaterThan(RUNS / 2);
}, 600_000);
