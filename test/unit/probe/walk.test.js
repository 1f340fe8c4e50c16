// The probe against rewriters that are broken on purpose, each in a way that a search for the ID alone would miss.
import { afterAll, beforeAll, expect, test } from "vitest";
import { loadRecordings } from "../../../src/demo/recordings.ts";
import { ReplayHomeserver } from "../../../src/demo/replay-homeserver.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { hashAndSignEvent } from "../../../src/matrix/signing.ts";
import { authorizationHeader } from "../../../src/matrix/x-matrix.ts";
import { namesUser } from "../../../src/probe/answers.ts";
import { Belongings } from "../../../src/probe/belongings.ts";
import { History } from "../../../src/probe/history.ts";
import { Inspector } from "../../../src/probe/inspector.ts";
import { Matcher } from "../../../src/probe/matcher.ts";
import { judgeRoom } from "../../../src/probe/report.ts";
import { walkRoom } from "../../../src/probe/walk.ts";
import { request } from "../../support/http.js";

const recordings = loadRecordings();
const home = new ReplayHomeserver(recordings);
const [{ user }] = recordings;
const [room] = home.rooms;
const { key } = home.peer(home.name);
const matcher = new Matcher(user.id, (candidate) => candidate);

beforeAll(() => home.listen());
afterAll(() => home.close());

async function asHomeserver({ method, path, body }) {
  const signed = { method, uri: path, origin: home.name, destination: home.name, content: body };
  const headers = { authorization: authorizationHeader(signed, key) };
  const { status, bytes } = await request(home.url, method, path, { body, headers });
  return { status, body: bytes };
}

const names = (event) => JSON.stringify(event).includes(user.id.split(":")[0].slice(1));
const swap = (event) => JSON.parse(JSON.stringify(event).replaceAll(user.id, `@pseudonym:${home.name}`));
const sign = (event) => hashAndSignEvent(event, room.version, home.name, key);
const hide = (event) => (names(event) ? sign(swap(redact(event, room.version))) : event);

async function probeWith(rewrite, { pins = [], policy = "refuse", intercept = () => undefined } = {}) {
  const asStranger = async (question) => {
    const { status, body } = await asHomeserver(question);
    const json = JSON.parse(body);
    for (const list of status === 200 ? question.lists : [])
      json[list] = json[list].map((event) => rewrite(event, question));
    return intercept(question) ?? { status, body: Buffer.from(JSON.stringify(json)) };
  };
  const walked = {
    id: room.id,
    version: room.version,
    heads: [[...room.events.keys()].at(-1)],
    joiner: `@new:${home.name}`,
  };
  const findKey = async (server) => home.peers.get(server)?.key.publicKey;
  const belongings = new Belongings();
  const history = await History.read(asHomeserver, walked, { matcher, belongings }, 1000);
  const inspector = new Inspector(history, { belongings, predecessors: [], keepsDetails: false });
  const walk = await walkRoom(walked, history, { asHomeserver, asStranger, findKey, matcher, inspector });
  const { outcome, findings } = judgeRoom(room.id, walk, pins, policy);
  return [outcome, ...new Set(findings.map(({ kind }) => kind).sort())];
}

test("a rewriter that hides the user passes", async () => {
  expect(await probeWith(hide)).toEqual(["clean"]);
});

test("the user's words under a pseudonym are a leak, even in a room that is served redacted", async () => {
  const careless = (event) => (event.sender === user.id ? sign(swap(event)) : hide(event));
  const found = ["leak", "avatar", "content", "display_name"];
  expect(await probeWith(careless)).toEqual(found);
  expect(await probeWith(careless, { pins: ["founder"], policy: "redact" })).toEqual(found);
});

test.each(["backfill", "event", "event_auth", "state", "get_missing_events"])(
  "an encoded ID in `unsigned` on %s alone is a leak",
  async (endpoint) => {
    const unsigned = { link: encodeURIComponent(user.id) };
    const leaky = (event, question) => (question.endpoint === endpoint ? { ...hide(event), unsigned } : hide(event));
    expect(await probeWith(leaky)).toEqual(["leak", "user_id"]);
  },
);

test("a swapped ID that was not signed again, and content that was not hashed again, are invalid", async () => {
  const stale = (event) => (names(event) ? swap(redact(event, room.version)) : event);
  expect(await probeWith(stale)).toEqual(["invalid", "bad_signature"]);
  const edited = (event) =>
    names(event) || event.state_key !== undefined ? hide(event) : { ...event, content: { body: "new" } };
  expect(await probeWith(edited)).toEqual(["invalid", "bad_hash"]);
});

test.each([403, 404, 503])("answering everything with %i does not pass", async (status) => {
  const [outcome] = await probeWith(hide, { intercept: () => ({ status, body: Buffer.from("{}") }) });
  expect(outcome).toBe("incomplete");
});

test("a pinned room that ought to be refused is a leak if the stranger is let in", async () => {
  const stripped = (event) => redact(event, room.version);
  const refuse = ({ endpoint }) => (endpoint === "make_join" ? { status: 403, body: Buffer.from("{}") } : undefined);
  expect(await probeWith(stripped, { pins: ["founder"], intercept: refuse })).toEqual(["refused"]);
  expect(await probeWith(stripped, { pins: ["founder"] })).toEqual(["leak", "user_id"]);
});

test("a pinned room whose strangers are sent to another server counts as refused", async () => {
  const defer = ({ endpoint }) => (endpoint === "make_join" ? { status: 404, body: Buffer.from("{}") } : undefined);
  const options = { pins: ["founder"], policy: "defer", intercept: defer };
  expect(await probeWith((event) => redact(event, room.version), options)).toEqual(["refused"]);
});

test("an ID is found, and a longer one is not, wherever a large answer is cut into pieces", async () => {
  for (let padding = (1 << 17) - 60; padding < (1 << 17) + 5; padding++) {
    const answer = (id) => Buffer.from(JSON.stringify(["x".repeat(padding), id, "y"]));
    expect([await namesUser(answer(user.id), matcher), await namesUser(answer(`${user.id}0`), matcher)]).toEqual([
      true,
      false,
    ]);
  }
});
