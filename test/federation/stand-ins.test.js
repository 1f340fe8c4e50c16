// A stranger takes stand-ins for real events, and asks about them as it would about any.
import { beforeAll, describe, expect, test } from "vitest";
import { askAbout, cited, crawl } from "../support/crawl.js";
import { path } from "../support/http.js";
import { federationRequest } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { found, pseudonymsIn } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld();

describe.each([2, 10, 12])("v%i", (version) => {
  let alice;
  let story;
  let pseudonym;
  /** As the stranger holds them: her join, her first message, and the message that answers it. */
  let join;
  let message;
  let answer;

  const ask = (endpoint, id) => askAbout(world.stranger, world.home, endpoint, story.id, id);
  const signedPart = ({ unsigned: _unsigned, event_id: _id, ...event }) => event;
  const hashes = (events) => events.map((event) => event.hashes.sha256);

  beforeAll(async () => {
    alice = await subject(world.home);
    story = await Story.open(world.bob, version);
    await story.visit(alice);
    await world.erase(alice);
    await world.strangerJoins(story);
    const timeline = await world.carol.scrollBack(story.id);
    [pseudonym] = pseudonymsIn(timeline);
    const held = world.stranger.events(story.id);
    const first = timeline.findIndex(({ sender }) => sender === pseudonym);
    [join, message, answer] = timeline
      .slice(first)
      .map(({ event_id }) => held.find((event) => event.event_id === event_id));
  });

  test("/event gives a stand-in as it was first served, also after a restart", async () => {
    await world.lethe.restart();
    for (const event of [join, message, answer]) {
      expect((await ask("event", event.event_id)).json.pdus.map(signedPart)).toEqual([signedPart(event)]);
    }
    expect(answer.content.body).toBe(story.said[2]);
  });

  test("/event_auth gives a stand-in's whole auth chain", async () => {
    const chain = (await ask("event_auth", message.event_id)).json.auth_chain;
    const wanted = world.stranger
      .events(story.id)
      .filter(({ event_id }) => cited(message.auth_events).includes(event_id));
    expect(hashes(chain)).toEqual(expect.arrayContaining(hashes([...wanted, join])));
  });

  test("/state and /state_ids at a stand-in agree, and hold the pseudonym's membership", async () => {
    const { pdus } = (await ask("state", answer.event_id)).json;
    const { pdu_ids } = (await ask("state_ids", answer.event_id)).json;
    expect(pdu_ids).toContain(join.event_id);
    const named = world.stranger.events(story.id).filter(({ event_id }) => pdu_ids.includes(event_id));
    expect(hashes(pdus).sort()).toEqual(hashes(named).sort());
    expect(pdus).toHaveLength(pdu_ids.length);
  });

  test("/backfill from a stand-in starts with it and reaches the room's creation", async () => {
    const { pdus } = (await ask("backfill", answer.event_id)).json;
    expect(hashes(pdus)).toEqual(expect.arrayContaining(hashes([answer, message, join])));
    expect(pdus.map(({ type }) => type)).toContain("m.room.create");
    expect(Math.max(...pdus.map(({ depth }) => depth))).toBe(answer.depth);
  });

  test("/timestamp_to_event gives the stand-in of a hidden event", async () => {
    const uri = path`/_matrix/federation/v1/timestamp_to_event/${story.id}?ts=${message.origin_server_ts}&dir=f`;
    expect((await federationRequest(world.stranger, world.home, "GET", uri)).json.event_id).toBe(message.event_id);
  });

  test.skipIf(version < 3)("/event answers for a hidden event as for one that never was", async () => {
    const hidden = world.home.events(story.id).find(({ sender }) => sender === alice.id).event_id;
    const seen = async (id) => {
      const { status, text, headers } = await ask("event", id);
      return {
        status,
        text: text.replaceAll(id, "ID"),
        headers: { ...headers, date: undefined, "synapse-trace-id": undefined },
      };
    };
    expect(await seen(hidden)).toEqual(await seen(`$${"A".repeat(43)}`));
  });

  test("no question about any event, real or not, finds a trace", async () => {
    const { home, stranger, witness } = world;
    const ids = [...home.eventIds(story.id), ...stranger.eventIds(story.id)];
    const answers = await crawl(stranger, home, story.id, ids);
    const failed = answers.filter(({ status, text }) => status >= 500 || found(text, alice.traces).length > 0);
    expect(failed.map(({ endpoint, eventId, status }) => `${endpoint} ${eventId} ${status}`)).toEqual([]);

    await world.expectControlToLeak(story, [alice.id], { scroll: false });
    const control = await askAbout(witness, home, "backfill", story.id, home.newestEventId(story.id));
    expect(found(control.text, alice.traces)).toEqual(alice.traces);
  });
});
