import { expect, test } from "vitest";
import { canonicalJson } from "../../../src/matrix/canonical-json.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { stretchesIn } from "../../../src/view/seams.ts";
import { path } from "../../support/http.js";
import { ALICE, BOB, useStubWorld, WORDS } from "../../support/stub-world.js";

const world = useStubWorld();
const QUESTIONS = {
  event: (_, id) => path`/event/${id}`,
  state: (room, id) => path`/state/${room.id}?event_id=${id}`,
  state_ids: (room, id) => path`/state_ids/${room.id}?event_id=${id}`,
};
const withoutTime = ({ status, json: { origin: _, origin_server_ts: __, ...json } }) => ({ status, json });

/** A stranger has been given a page with four seams. The topic changes between the second and the third. */
async function pageWithSeams({ visibility = "shared" } = {}) {
  const { stranger } = world;
  const room = world.home.room(10);
  room.restricted = visibility !== "shared";
  room.set(BOB, "m.room.history_visibility", { history_visibility: visibility });
  room.member(ALICE, "join");
  const seams = [0, 1, 2, 3].map((index) => {
    if (index === 2) room.set(BOB, "m.room.topic", { topic: "new" });
    room.say(ALICE, WORDS);
    const seam = room.say(BOB, `answer ${index}`);
    room.say(BOB, "more");
    return seam;
  });
  room.member(ALICE, "leave");
  for (const body of ["one", "two"]) room.say(BOB, body);
  await world.proxy.erase(ALICE, room);
  await stranger.join(room);
  await stranger.backfill(room, [room.heads[0].id]);
  world.home.requests.length = 0;
  const ask = (question, seam, server = stranger) => server.get(QUESTIONS[question](room, seam.id));
  const forwarded = () => world.home.requests.filter(({ origin }) => origin === stranger.name).length;
  return { room, seams, stranger, ask, forwarded };
}

test.each([
  ["event", 0],
  ["state", 2],
  ["state_ids", 2],
])("/%s at four seams reaches the homeserver %i times, and the answers are the same", async (question, times) => {
  const { seams, ask, forwarded } = await pageWithSeams();
  const answers = [];
  for (const seam of seams) answers.push(withoutTime(await ask(question, seam)));
  expect(forwarded()).toBe(times);

  const replica = world.remote("stranger.test", await world.another({ sharing: true }));
  for (const [index, seam] of seams.entries()) {
    expect(answers[index]).toEqual(withoutTime(await ask(question, seam, replica)));
    expect(answers[index].status).toBe(200);
  }
  expect(forwarded()).toBe(times + seams.length);
});

test("an event that history visibility keeps from the server is recalled without its content", async () => {
  const { seams, ask, forwarded } = await pageWithSeams({ visibility: "joined" });
  expect((await ask("event", seams[0])).json.pdus[0].content).toEqual({});
  expect(forwarded()).toBe(0);
});

test("a redaction takes effect at once", async () => {
  const { room, seams, ask } = await pageWithSeams();
  expect((await ask("event", seams[0])).text).toContain("answer 0");
  room.add({ sender: BOB, type: "m.room.redaction", content: {}, extra: { redacts: seams[0].id } });
  seams[0].text = canonicalJson(redact(JSON.parse(seams[0].text), room.version));
  expect((await ask("event", seams[0])).text).not.toContain("answer 0");
});

test("once the room has moved on, only lists of IDs are recalled", async () => {
  const { room, seams, ask, forwarded } = await pageWithSeams();
  for (const question of ["state", "state_ids"]) await ask(question, seams[0]);
  room.say(BOB, "news");
  await ask("state_ids", seams[1]);
  expect(forwarded()).toBe(2);
  await ask("state", seams[1]);
  expect(forwarded()).toBe(3);
});

test.each(Object.keys(QUESTIONS))(
  "/%s is left to the homeserver for a server that has gone since",
  async (question) => {
    const { room, seams, ask } = await pageWithSeams();
    await ask(question, seams[0]);
    room.member("@carol:stranger.test", "leave", { sender: BOB });
    expect((await ask(question, seams[1])).status).toBe(403);
  },
);

test.each(Object.keys(QUESTIONS))("/%s is recalled for no other server, and no forged name", async (question) => {
  const { seams, ask, stranger } = await pageWithSeams();
  await ask(question, seams[0]);
  const other = world.remote("other.test");
  expect((await ask(question, seams[1], other)).status).toBe(403);
  stranger.fastKey = other.fastKey;
  expect((await ask(question, seams[1])).status).toBe(401);
});

test.each([
  ["messages in a line share one", { a: [], b: ["a"], c: ["b"] }, "aaa"],
  ["one begins after a state event", { a: [], B: ["a"], c: ["B"], d: ["c"] }, "aacc"],
  ["one begins where branches meet", { a: [], b: ["a"], c: ["a"], d: ["b", "c"] }, "aaad"],
  ["one begins after an event that is not at hand", { b: ["a"], c: ["b"] }, "bb"],
  ["events that cite each other end the search", { a: ["b"], b: ["a"] }, "bb"],
])("stretches: %s", (_, parents, expected) => {
  const events = Object.entries(parents).map(([id, prevEvents]) => ({
    id,
    prevEvents,
    stateKey: id < "a" ? "" : undefined,
  }));
  const stretchOf = stretchesIn({ peek: (id) => events.find((event) => event.id === id) });
  expect(events.map(stretchOf).join("")).toBe(expected);
});
