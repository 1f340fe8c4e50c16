import { describe, expect, test } from "vitest";
import { contentHash, eventIdOf, hasValidContentHash } from "../../../src/matrix/hashes.ts";
import { readPdu } from "../../../src/matrix/pdu.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { ROOM_VERSIONS, roomVersion } from "../../../src/matrix/room-versions.ts";
import { signingKeyFromSeed } from "../../../src/matrix/signing.ts";
import { NOTHING_KNOWN } from "../../../src/rewrite/scrub/cuts.ts";
import { Wording } from "../../../src/rewrite/scrub/wording.ts";
import { shape } from "../../../src/rewrite/shape.ts";
import { dressStandIn, mintStandIn, signStandIn } from "../../../src/rewrite/stand-in.ts";
import { ANN, link, P, pill, swap } from "./scrub/scrubbing.js";

const version = roomVersion("11");
const key = signingKeyFromSeed("ed25519:a", Buffer.alloc(32, 1));
const mint = { serverName: "home.test", version, key, swap, isHidden: (id) => id === ANN, roomDetails: "withhold" };
const keeping = { ...mint, roomDetails: "keep" };
const cites = { prevEvents: ["$c"], authEvents: ["$b"], links: [] };
const knowing = (changes) => ({ ...NOTHING_KNOWN, ...changes });
const NAMED = knowing({ profiles: new Map([[ANN, ["Ann Lee", "mxc://a/face"]]]) });
const REPLYING = knowing({ quotable: { reply: "readable", words: [Wording.of({ body: "ten euros" })] } });

function eventWith(content, fields, inVersion = version) {
  const base = { room_id: "!r:home.test", depth: 9, origin_server_ts: 1, prev_events: [], auth_events: [] };
  const id = inVersion.hashedEventIds ? {} : { event_id: "$e:home.test" };
  return readPdu({ ...base, ...id, type: "m.room.message", sender: "@bob:home.test", content, ...fields }, inVersion);
}

const hers = (type, content) => eventWith(content, { type, sender: ANN, state_key: "" });

function serve(event, recipe, rules = mint, known = NOTHING_KNOWN) {
  const stored = JSON.parse(JSON.stringify(recipe));
  const standIn = dressStandIn(signStandIn(event, stored, rules), event, stored, rules, known);
  expect(eventIdOf(standIn, rules.version)).toBe(recipe.id);
  return standIn;
}

const minted = (event, kind, rules = mint, known = NOTHING_KNOWN) =>
  mintStandIn(event, { ...cites, kind, moves: true }, rules, known);

test("a recipe holds no words, and gives the same content when hers can no longer be read", () => {
  const event = eventWith({ body: `> ten euros\n\nAsk Ann Lee (${ANN})\n\n> no dogs` });
  const recipe = minted(event, "bridged", mint, { ...REPLYING, profiles: NAMED.profiles });
  expect(JSON.stringify(recipe)).not.toMatch(/euros|Ann Lee|dogs|example/);
  const standIn = serve(event, recipe);
  expect([standIn.content.body, hasValidContentHash(standIn)]).toEqual([`Ask ${P} (${P})\n\n> no dogs`, true]);
});

test.each(ROOM_VERSIONS)("in version $id a stand-in keeps its ID when the event is redacted", (each) => {
  const rules = { ...mint, version: each };
  const content = { membership: "leave", reason: `leave (${ANN}): bye`, "m.relates_to": { event_id: "$a", key: "k" } };
  const event = eventWith(content, { type: "m.room.member", state_key: "@bob:home.test" }, each);
  const recipe = minted(event, "bridged", rules);
  expect(serve(event, recipe, rules).content).toEqual({ ...content, reason: `${P} (${P}): bye` });
  expect(serve(readPdu(redact(event.json, each), each), recipe, rules).content.reason).toBeUndefined();
});

test.each([
  ["m.room.retention", { max_lifetime: 5 }, { why: "my words" }],
  ["m.space.child", { via: ["a.test"], suggested: true }, { order: "my words" }],
  ["m.room.tombstone", { replacement_room: "!n:a.test" }, { body: "my words" }],
  ["m.room.tombstone", { replacement_room: "!n:a.test", body: "This room has been replaced" }, {}],
  ["m.room.canonical_alias", { alias: "#a:a.test", alt_aliases: ["#b:a.test"] }, {}],
  ["m.policy.rule.server", { entity: "*.a.test", recommendation: "m.ban" }, { reason: "mine" }],
  ["im.vector.modular.widgets", {}, { name: "mine" }],
  ["m.room.topic", {}, { topic: "mine" }],
])("her %s keeps %j and loses %j", (type, kept, lost) => {
  const event = hers(type, { ...kept, ...lost });
  expect(serve(event, minted(event, "hidden")).content).toEqual(kept);
});

test("a detail of hers is kept, less her ID, name and avatar, only while the operator asks for that", () => {
  const topic = hers("m.room.topic", { topic: `Ann Lee's club. Ask ${ANN}` });
  const recipe = minted(topic, "hidden", keeping, NAMED);
  expect(serve(topic, recipe, keeping).content).toEqual({ topic: `${P}'s club. Ask ${P}` });
  expect(serve(topic, recipe, mint).content).toEqual({});
  const avatar = hers("m.room.avatar", { url: "mxc://a/face" });
  expect(serve(avatar, minted(avatar, "hidden", keeping, NAMED), keeping).content).toEqual({ url: "" });
});

describe("a stand-in of the first rules keeps its ID", () => {
  function firstRecipe(event, cutQuote = false) {
    const recipe = { ...cites, kind: "bridged", cutQuote, bare: false };
    const shaped = shape(event, recipe, mint);
    const sha256 = contentHash(shaped);
    return { ...recipe, contentHash: sha256, id: eventIdOf({ ...shaped, hashes: { sha256 } }, version) };
  }

  test.each([
    [{ body: "Ann: hi", formatted_body: `${pill(ANN, "Ann")}: hi` }, `${P}: hi`, NAMED],
    [{ body: `> ask ${ANN} first\n\nok` }, "ok", NAMED],
    [{ body: `> <${ANN}> ten euros\n\nbut\n> no dogs` }, "but\n> no dogs", REPLYING],
  ])("and its content, for %j", (content, body, known) => {
    const event = eventWith(content);
    expect(serve(event, firstRecipe(event), mint, known).content.body).toBe(body);
  });

  test.each([
    [{ body: "_ann:example.org" }, NOTHING_KNOWN],
    [{ body: `[Ann Lee](${link(ANN)})` }, NOTHING_KNOWN],
    [{ body: `${ANN} is Ann Lee` }, NAMED],
    [{ body: "> ten euros\n\nyes", formatted_body: "<blockquote>ten euros</blockquote>yes" }, REPLYING],
  ])("and is redacted, for %j", (content, known) => {
    const event = eventWith(content);
    expect(serve(event, firstRecipe(event, known === REPLYING), mint, known).content).toEqual({});
  });

  test("unless that ID covers hers, and then it is not served", () => {
    const event = eventWith({}, { state_key: "_ann:example.org" });
    expect(signStandIn(event, firstRecipe(event), mint)).toBeUndefined();
  });
});
