import { expect, test } from "vitest";
import { eventIdOf } from "../../../src/matrix/hashes.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { relayedContent } from "../../../src/rewrite/relay.ts";
import { path } from "../../support/http.js";
import { ALICE, BOB, useStubWorld, WORDS } from "../../support/stub-world.js";

const world = useStubWorld();
const FRANK = "@frank:third.test";

/** Frank answers Alice, and a stranger then reads the room through a proxy that relays. */
async function scene({ version = 10, speak = (room) => room.say(FRANK, "hello"), ...options } = {}) {
  const room = world.home.room(version, options);
  room.member(FRANK, "join");
  room.member(ALICE, "join");
  room.say(ALICE, WORDS);
  const said = speak(room);
  room.say(BOB, "after");
  room.member(ALICE, "leave");
  const proxy = await world.another({ stranded_messages: "relay" });
  await proxy.erase(ALICE, room);
  const stranger = world.remote("stranger.test", proxy);
  await stranger.join(room);
  const read = async () => [...(await stranger.scroll(room)).values()];
  const relays = async () => (await read()).filter(({ content }) => content["lethe.relayed"]);
  return { room, said, proxy, stranger, read, relays };
}

test("a stranded message is relayed under a pseudonym, and follows the real one's redaction", async () => {
  const { room, said, stranger, relays, proxy } = await scene();
  const [relay, ...others] = await relays();
  expect(others).toEqual([]);
  expect(relay.content.body).toBe(`${FRANK}: hello`);
  expect(relay.sender).toMatch(/^@[a-z2-7]{52}:home.test$/);
  expect(proxy.counts.relayed).toBeGreaterThan(0);
  expect(JSON.stringify(await proxy.db.selectFrom("stand_ins").selectAll().execute())).not.toMatch(/frank|hello/);

  said.text = JSON.stringify(redact(JSON.parse(said.text), room.version));
  const id = eventIdOf(relay, room.version);
  const [again] = (await stranger.get(path`/event/${id}`)).json.pdus;
  expect([eventIdOf(again, room.version), again.content]).toEqual([id, {}]);
});

test("a relay holds nothing of the erased user's", async () => {
  const speak = (room) => {
    const reply = { "m.relates_to": { "m.in_reply_to": { event_id: room.heads[0].id } } };
    return room.say(FRANK, `> <${ALICE}> ${WORDS}\n\nno, ${ALICE}`, { content: reply });
  };
  const { relays, stranger } = await scene({ speak });
  expect((await relays())[0].content.body).toMatch(/^@frank:third.test: no, @[a-z2-7]{52}:home.test$/);
  expect(stranger.received.join()).not.toMatch(/alice|confidences/);
});

test.each([
  ["whose signature does not hold", { signed: false }],
  ["that the stranger may not read", { visibility: "joined" }],
  [
    "that is encrypted",
    { speak: (room) => room.add({ sender: FRANK, type: "m.room.encrypted", content: { body: "hello" } }) },
  ],
  ["that is state", { speak: (room) => room.set(FRANK, "m.room.message", { body: "hello" }) }],
])("the text of an event %s is not relayed", async (_, options) => {
  const { relays, stranger } = await scene(options);
  expect(await relays()).toEqual([]);
  expect(stranger.received.join()).not.toContain(`${FRANK}: `);
});

const HTML = "org.matrix.custom.html";

test.each([
  ["an emote", { msgtype: "m.emote", body: "waves" }, { msgtype: "m.text", body: `${FRANK}: * waves` }],
  [
    "a picture",
    { msgtype: "m.image", body: "cat.png", url: "mxc://a/b" },
    { msgtype: "m.image", body: `${FRANK}: cat.png`, filename: "cat.png", url: "mxc://a/b" },
  ],
  [
    "formatted text",
    { body: "*hi*", format: HTML, formatted_body: "<em>hi</em>" },
    { formatted_body: `<strong data-mx-profile-fallback>${FRANK}: </strong><em>hi</em>` },
  ],
])("%s is relayed with its sender first", (_, content, expected) => {
  expect(relayedContent({ sender: FRANK, type: "m.room.message" }, content)).toMatchObject(expected);
});

test("a relayed edit cannot change another relay", () => {
  const edit = {
    body: "* hi",
    "m.new_content": { body: "hi" },
    "m.relates_to": { rel_type: "m.replace", event_id: "$a" },
  };
  expect(JSON.stringify(relayedContent({ sender: FRANK, type: "m.room.message" }, edit))).not.toMatch(
    /replace|new_content/,
  );
});
