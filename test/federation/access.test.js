// Lethe reads rooms under the homeserver's own name, which no rule restricts. It must pass on no more than the caller may have.
import { describe, expect, test } from "vitest";
import { askAbout, crawl, eventsIn, HISTORY_REQUESTS } from "../support/crawl.js";
import { request } from "../support/http.js";
import { signingKey } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToChat, found, standInIds } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

// Server ACLs ignore ports, so the stranger needs a host of its own.
const world = useWorld({ start: { stranger: () => startSynapse({}, { host: "localhost" }), third: startSynapse } });
const ENDPOINTS = Object.keys(HISTORY_REQUESTS);
const textOf = (answers) => answers.map(({ text }) => text).join("\n");

/** Has `server` crawl the room through Lethe and directly. Returns the messages that Lethe gave it. */
async function expectNoMoreThanDirectly(server, story, alice) {
  const { home, stranger } = world;
  const real = home.eventIds(story.id);
  const direct = await crawl(server, home, story.id, real, { via: home.url });
  const proxied = await crawl(server, home, story.id, [...real, ...standInIds(stranger, home, story.id)]);

  for (const name of ENDPOINTS) {
    const [theirs, ours] = [direct, proxied].map((answers) => answers.filter(({ endpoint }) => endpoint === name));
    const allowed = found(textOf(theirs), story.said);
    expect(
      found(textOf(ours), story.said).filter((body) => !allowed.includes(body)),
      name,
    ).toEqual([]);
    const givesEvents = (answers) => answers.some(({ json }) => eventsIn(json).length > 0 || json?.pdu_ids?.length > 0);
    if (!givesEvents(theirs)) expect(givesEvents(ours), `${name} gives events`).toBe(false);
  }
  expect(found(textOf(proxied), alice.traces)).toEqual([]);
  return found(textOf(proxied), story.said);
}

async function visitedRoom(version) {
  const alice = await subject(world.home);
  const story = await Story.open(world.bob, version);
  await story.visit(alice, 2);
  await world.erase(alice);
  await world.strangerJoins(story);
  await world.carol.scrollBack(story.id);
  return { alice, story };
}

describe.each([2, 10, 12])("v%i", (version) => {
  test.each(["joined", "invited"])("history that is visible to the %s stays so", async (history_visibility) => {
    const { home, stranger, bob, carol } = world;
    const alice = await subject(home);
    const story = await Story.open(bob, version);
    await story.join(alice);
    await story.converse(alice, 1);
    const shared = [...story.said];
    await bob.setState(story.id, "m.room.history_visibility", { history_visibility });
    await story.converse(alice, 2);
    const beforeInvite = story.said.length;
    await bob.invite(story.id, carol);
    await story.converse(alice, 1);
    await alice.leave(story.id);
    await story.say();
    await world.erase(alice);
    const visible = [...shared, ...(history_visibility === "invited" ? story.said.slice(beforeInvite) : [])];

    await world.strangerJoins(story);
    await carol.scrollBack(story.id, { patience: 2000 });
    expect(await expectNoMoreThanDirectly(stranger, story, alice)).toEqual(visible);
    await expectToChat(story.id, carol, bob);
    expectNoTrace(stranger, home, [...alice.traces, ...story.said.filter((body) => !visible.includes(body))]);
    expectNothingRejected(stranger, story.id);

    const ownName = await askAbout(home, home, "backfill", story.id, home.newestEventId(story.id), { via: home.url });
    expect(found(ownName.text, story.said), "the control: what Lethe itself can read").toEqual(story.said);
    await world.expectControlToLeak(story, [alice.id], { scroll: false });
  });

  test("a server that an ACL shuts out gets no more than the homeserver would give it", async () => {
    const { home, stranger, bob } = world;
    const { alice, story } = await visitedRoom(version);
    const [eventId] = [...standInIds(stranger, home, story.id), home.newestEventId(story.id)];
    expect((await askAbout(stranger, home, "backfill", story.id, eventId)).status).toBe(200);

    await bob.setState(story.id, "m.room.server_acl", { allow: ["*"], deny: ["localhost"] });
    expect((await askAbout(stranger, home, "backfill", story.id, eventId)).status).toBe(403);
    await expectNoMoreThanDirectly(stranger, story, alice);
  });

  test("a server that is not in the room, or has left it, gets no more than the homeserver would give it", async () => {
    const { alice, story } = await visitedRoom(version);
    expect(await expectNoMoreThanDirectly(world.third, story, alice)).toEqual([]);
    await world.bob.kick(story.id, world.carol);
    await expectNoMoreThanDirectly(world.stranger, story, alice);
  });

  test("a forged or missing signature gets nothing", async () => {
    const { home, stranger } = world;
    const { story } = await visitedRoom(version);
    const ids = [...standInIds(stranger, home, story.id).slice(-2), home.newestEventId(story.id)];
    const forged = (server) => ({ name: server.name, key: { ...signingKey(), id: server.key.id } });
    for (const endpoint of ENDPOINTS) {
      for (const id of ids) {
        const [method, uri, body] = HISTORY_REQUESTS[endpoint](story.id, id);
        const answers = [
          await askAbout(forged(stranger), home, endpoint, story.id, id),
          await askAbout(forged(home), home, endpoint, story.id, id),
          await request(`https://${home.name}`, method, uri, { body }),
        ];
        for (const { status, json } of answers) {
          expect({ status, errcode: json?.errcode }, uri).toEqual({ status: 401, errcode: "M_UNAUTHORIZED" });
          expect(eventsIn(json)).toEqual([]);
        }
      }
    }
  });
});
