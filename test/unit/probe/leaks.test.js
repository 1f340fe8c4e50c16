// Each situation is probed twice: through Lethe as it is, and with Lethe's answers spoilt as they would be without the
// fix, by a filter that only swaps the plain ID.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Belongings } from "../../../src/probe/belongings.ts";
import { History } from "../../../src/probe/history.ts";
import { Inspector } from "../../../src/probe/inspector.ts";
import { Matcher } from "../../../src/probe/matcher.ts";
import { judgeRoom } from "../../../src/probe/report.ts";
import { walkRoom } from "../../../src/probe/walk.ts";
import { server } from "../../support/generated-room.js";
import { startLethe } from "../../support/lethe.js";
import { RemoteServer } from "../../support/remote-server.js";
import { StubHomeserver } from "../../support/stub-homeserver.js";

const [ANN, BOB, PSEUDONYM] = ["@ann:example.org", "@bob:example.org", "@pseudonym:example.org"];
const FRANK = "@frank:other.example";
const LINK = `https://matrix.to/#/${ANN}`;
const AVATAR = "mxc://example.org/portrait";
const SENTENCE = "I am moving to the coast next spring with my sister";
const HIS_NEWS = "The council has given us two more plots by the river";
const SLOGAN = "Many hands make light work on a Saturday";

const html = (formatted) => ({ format: "org.matrix.custom.html", formatted_body: formatted });
const replyTo = ({ id }, more) => ({ "m.relates_to": { "m.in_reply_to": { event_id: id }, ...more } });
const bobSays = (room, body, content) => room.say(BOB, body, { content });
const bobSets = (room, type, stateKey, content) => room.set(BOB, type, content, { stateKey });

/** The kind of finding, and what happens while Ann is in the room. It gives the event that would leak. */
const LEAKS = {
  "a ban list's state key": [
    "user_id",
    (room) => bobSets(room, "m.policy.rule.user", "_ann:example.org", { recommendation: "m.ban" }),
  ],
  "her ID with a device": ["user_id", (room) => bobSays(room, "Verified %40ann%3Aexample.org:PHONE")],
  "her ID in an event type": ["user_id", (room) => bobSets(room, "beacon.%40ann:example.org.1640000000", "", {})],
  "a Markdown link": ["display_name", (room) => bobSays(room, `[Ann Lee](${LINK}) is on call`)],
  "a pill": ["display_name", (room) => bobSays(room, "Ann Lee: hello", html(`<a href="${LINK}">Ann Lee</a>: hello`))],
  "her name in an extensible event": [
    "display_name",
    (room) => bobSays(room, "hello", { "m.text": [{ body: "Ann Lee: hello" }], "m.mentions": { user_ids: [ANN] } }),
  ],
  "a pill with a short name": [
    "display_name",
    (room) => {
      room.member(ANN, "join", { content: { displayname: "Ann" } });
      return bobSays(room, "hello", html(`<a href="${LINK}">Ann</a>`));
    },
  ],
  "her avatar in a widget": [
    "avatar",
    (room) => bobSets(room, "im.vector.modular.widgets", "w", { data: { user_id: ANN, avatar_url: AVATAR } }),
  ],
  "a quotation with no mx-reply": [
    "quotation",
    (room) =>
      bobSays(room, "> ten euros\n\nagreed", {
        ...html("<blockquote>ten euros</blockquote>agreed"),
        ...replyTo(room.say(ANN, "ten euros")),
      }),
  ],
  "a quotation in HTML alone": [
    "quotation",
    (room) =>
      bobSays(room, "agreed", {
        ...html("<blockquote><p>the <b>coast</b> next&#32;spring</p></blockquote>agreed"),
        ...replyTo(room.say(ANN, SENTENCE)),
      }),
  ],
  "a quotation in the edit of a reply": [
    "quotation",
    (room) => {
      const reply = bobSays(room, "agreed", replyTo(room.say(ANN, "ten euros")));
      return bobSays(room, "* agreed", {
        "m.new_content": { msgtype: "m.text", body: "> ten euros\n\nagreed" },
        "m.relates_to": { rel_type: "m.replace", event_id: reply.id },
      });
    },
  ],
  "a quotation in a script without spaces": [
    "quotation",
    (room) => bobSays(room, "> 来週引っ越します\n\n了解", replyTo(room.say(ANN, "私は来週引っ越します"))),
  ],
  "a remote user's quotation": [
    "quotation",
    (room) => {
      room.member(FRANK, "join");
      return room.say(FRANK, "> ten euros\n\nagreed", { content: replyTo(room.say(ANN, "ten euros")) });
    },
  ],
  "a forward that gives her as its author": [
    "copy",
    (room) => {
      room.say(ANN, "ten euros");
      return bobSays(room, "ten euros", { "m.forwarded": { sender: ANN } });
    },
  ],
  "her own topic": ["content", (room) => room.set(ANN, "m.room.topic", { topic: "Planting plan" })],
};

/** What must not fail a probe, and what it reports apart. */
const HARMLESS = {
  "users with IDs like hers": [[], (room) => bobSays(room, "@ann:example.org.uk @joann:example.org #ann:example.org")],
  "his own quotation in a thread": [
    [],
    (room) => {
      const hers = room.say(ANN, "Can I bring Rex?");
      const thread = { rel_type: "m.thread", event_id: hers.id, is_falling_back: true };
      bobSays(room, "> rule 4: no dogs", replyTo(hers, thread));
    },
  ],
  "his words, which she had quoted": [
    [],
    (room) => {
      bobSays(room, HIS_NEWS);
      room.say(ANN, `> ${HIS_NEWS}\n\nLucky you`);
      bobSays(room, `> ${HIS_NEWS}\n\nI take that back`);
    },
  ],
  "the same greeting in a reply": [
    [],
    (room) =>
      bobSays(room, "Happy new year", {
        ...replyTo(room.say(ANN, "Happy new year")),
        "m.mentions": { user_ids: [ANN] },
      }),
  ],
  "a sentence that he said first": [[], (room) => [bobSays(room, SLOGAN), room.say(ANN, SLOGAN)]],
  "another member with her name and avatar": [
    [],
    (room) => {
      room.member("@other:example.org", "join", { content: { displayname: "Ann Lee", avatar_url: AVATAR } });
      bobSays(room, "Ann Lee: hello", html('<a href="https://matrix.to/#/@other:example.org">Ann Lee</a>: hello'));
    },
  ],
  "a name that is a common word": [
    [],
    (room) => {
      room.member(ANN, "join", { content: { displayname: "Will" } });
      bobSays(room, "Will anybody come?");
    },
  ],
  "state of hers that holds no words": [[], (room) => room.set(ANN, "m.room.retention", { max_lifetime: 1000 })],
  "her name in prose": [["typed_name"], (room) => bobSays(room, "I met Ann Lee today")],
  "her sentence, retyped": [["repeated_words"], (room) => [room.say(ANN, SENTENCE), bobSays(room, `So, ${SENTENCE}?`)]],
  "her avatar as the room's": [["reused_avatar"], (room) => bobSets(room, "m.room.avatar", "", { url: AVATAR })],
};

const home = new StubHomeserver("example.org");
const rooms = new Map();
let lethe;
let stranger;
let report;

beforeAll(async () => {
  lethe = await startLethe(await home.listen(), { probe: { interval: 0 }, stranded_messages: "relay" });
  for (const [title, [, play]] of Object.entries({ ...LEAKS, ...HARMLESS })) {
    const room = home.room(10);
    room.member(ANN, "join", { content: { displayname: "Ann Lee", avatar_url: AVATAR } });
    room.leaky = play(room);
    room.member(ANN, "leave");
    room.say(BOB, "Quiet here");
    rooms.set(title, room);
  }
  await lethe.erase(ANN);
  const named = [...rooms.values()].flatMap(({ id }) => ["--room", id]);
  report = JSON.parse((await lethe.run("probe", ANN, "--json", ...named)).stdout);
  stranger = new RemoteServer("stranger.test", home, { url: lethe.url() });
});

afterAll(async () => {
  await lethe?.kill();
  home.close();
});

const reportOn = (title) => report.rooms.find(({ room_id: id }) => id === rooms.get(title).id);
const kinds = (list) => [...new Set(list.map(({ kind }) => kind))];

function askingAs(remote, alter = (event) => event) {
  return async ({ method, path, body, lists }) => {
    const { status, json } = await remote.ask(method, path, body);
    for (const list of status === 200 ? lists : []) json[list] = json[list].map(alter);
    return { status, body: Buffer.from(JSON.stringify(json)) };
  };
}

async function probeSpoilt(room, alter, { belongings = new Belongings(), ...circumstances } = {}) {
  await stranger.join(room);
  const asHomeserver = askingAs(new RemoteServer(home.name, home, home));
  const asStranger = askingAs(stranger, alter);
  const walked = {
    id: room.id,
    version: room.version,
    heads: room.heads.map(({ id }) => id),
    joiner: "@x:stranger.test",
  };
  const matcher = new Matcher(ANN, (candidate) => candidate);
  const history = await History.read(asHomeserver, walked, { matcher, belongings }, 1000);
  const inspector = new Inspector(history, { belongings, predecessors: [], keepsDetails: false, ...circumstances });
  const findKey = async (name) => server(name).key.publicKey;
  const walk = await walkRoom(walked, history, { asHomeserver, asStranger, findKey, matcher, inspector });
  return judgeRoom(room.id, walk, [], "refuse");
}

/** Serves these events with only the plain ID swapped. `change` is applied to that. */
function unscrubbed(room, events, change = (event) => event) {
  return (served) => {
    const real = events.find(({ timestamp }) => timestamp === served.origin_server_ts);
    if (!real) return served;
    const { type, state_key: stateKey, content } = JSON.parse(real.text.replaceAll(ANN, PSEUDONYM));
    const spoilt = { ...served, type, content, ...(stateKey !== undefined && { state_key: stateKey }) };
    return room.complete(change(spoilt));
  };
}

describe.each(Object.entries(LEAKS))("%s", (title, [kind]) => {
  test("is not found with the fix on", () => {
    expect(reportOn(title)).toMatchObject({ outcome: "clean", findings: [], left: [] });
  });

  test(`is found as ${kind} with the fix off`, async () => {
    const room = rooms.get(title);
    const { outcome, findings } = await probeSpoilt(room, unscrubbed(room, [room.leaky]));
    expect([outcome, kinds(findings)]).toEqual(["leak", [kind]]);
    expect(findings.flatMap((finding) => finding.event_ids)).toContain(room.leaky.id);
  });
});

test.each(Object.entries(HARMLESS))("%s: no leak", (title, [left]) => {
  const room = reportOn(title);
  expect([room.outcome, room.findings, kinds(room.left)]).toEqual(["clean", [], left]);
});

test("the report holds nothing of hers", () => {
  expect(report.outcome).toBe("clean");
  expect(JSON.stringify(report)).not.toMatch(/ann:|Ann Lee|portrait|coast|euros/);
});

test("another server's message is relayed with no leak, and is judged as the real one is", async () => {
  const room = rooms.get("a remote user's quotation");
  await stranger.join(room);
  const bodies = [...(await stranger.scroll(room)).values()].map(({ content }) => content.body);
  expect(bodies).toContainEqual(expect.stringMatching(/^@frank:other.example:\s+agreed$/));
  const asRelayed = (event) => ({ ...event, content: { body: `${FRANK}: ${event.content.body}` } });
  expect(kinds((await probeSpoilt(room, unscrubbed(room, [room.leaky], asRelayed))).findings)).toEqual(["quotation"]);
});

describe("a successor that repeats her topic as Bob's", () => {
  async function probeSuccessor(circumstances) {
    const belongings = new Belongings();
    const old = rooms.get("her own topic");
    await probeSpoilt(old, undefined, { belongings });
    const successor = home.room(10);
    successor.set(BOB, "m.room.topic", { topic: "Planting plan" });
    const found = await probeSpoilt(successor, undefined, { belongings, predecessors: [old.id], ...circumstances });
    return [found.outcome, kinds(found.findings), kinds(found.left)];
  }

  test("is a leak", async () => {
    expect(await probeSuccessor()).toEqual(["leak", ["content"], []]);
  });

  test("is reported apart under room_details: keep", async () => {
    expect(await probeSuccessor({ keepsDetails: true })).toEqual(["clean", [], ["room_details"]]);
  });

  test("is not mistaken for an unrelated room with the same topic", async () => {
    expect(await probeSuccessor({ predecessors: [] })).toEqual(["clean", [], []]);
  });
});
