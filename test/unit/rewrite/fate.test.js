// The table under "What becomes of an event" in docs/how-it-works.md.
import { expect, test } from "vitest";
import { readPdu } from "../../../src/matrix/pdu.ts";
import { roomVersion } from "../../../src/matrix/room-versions.ts";
import { hiddenFate, isTheirs, plainFate, standingOf } from "../../../src/rewrite/fate.ts";

const [ANN, BOB, CAROL, ERIN] = ["@ann:home.test", "@bob:home.test", "@carol:other.test", "@erin:other.test"];
const rulesOf = (version) => ({
  serverName: "home.test",
  version: roomVersion(version),
  isHidden: (userId) => userId === ANN || userId === ERIN,
});

const message = (sender) => ({ sender, type: "m.room.message", content: { body: "hello" } });
const state = (sender, type, content, key = "") => ({ sender, type, content, state_key: key });
const member = (sender, membership, user = sender, more) =>
  state(sender, "m.room.member", { membership, ...more }, user);
const levels = (sender, ...users) =>
  state(sender, "m.room.power_levels", { users: Object.fromEntries(users.map((id) => [id, 50])) });
const joinRule = (rule) => state(BOB, "m.room.join_rules", { join_rule: rule });

function read(draft, version = "10") {
  const id = version === "2" ? { event_id: `$e${draft.sender.slice(draft.sender.indexOf(":"))}` } : {};
  const place = { room_id: "!r:home.test", depth: 9, origin_server_ts: 9, prev_events: [], auth_events: [] };
  return readPdu({ ...place, ...id, ...draft }, roomVersion(version));
}

const citing = (standing, draft) => ({ standing, event: read(draft) });
const TAINTED = [citing("moved", levels(BOB, ANN))];
const INVITED_ABROAD = citing("withheld", member(CAROL, "invite", BOB));

test.each([
  ["somebody else's message", message(BOB), [], "plain"],
  ["her message", message(ANN), [], "moved"],
  ["an erased remote user's message", message(ERIN), [], "moved"],
  ["a local ban of her", member(BOB, "ban", ANN), [], "moved"],
  ["local power levels that name her", levels(BOB, ANN), [], "moved"],
  ["a join that she authorised", member(BOB, "join", BOB, { join_authorised_via_users_server: ANN }), [], "moved"],
  ["a local message under tainted power levels", message(BOB), TAINTED, "moved"],
  ["a local message under withheld power levels", message(BOB), [citing("withheld", levels(CAROL, ANN))], "moved"],
  ["local state under withheld power levels", joinRule("invite"), [citing("withheld", levels(CAROL, ANN))], "withheld"],
  ["another server's ban of her", member(CAROL, "ban", ANN), [], "withheld"],
  ["another server's message under tainted power levels", message(CAROL), TAINTED, "withheld"],
  ["her invitation of a remote user", member(ANN, "invite", CAROL), [], "withheld"],
  [
    "a join that needs a withheld invitation",
    member(BOB, "join"),
    [INVITED_ABROAD, citing("plain", joinRule("invite"))],
    "withheld",
  ],
  [
    "a public join after a withheld invitation",
    member(BOB, "join"),
    [INVITED_ABROAD, citing("plain", joinRule("public"))],
    "moved",
  ],
])("%s stands as the docs say", (_, draft, auth, standing) => {
  expect(standingOf(read(draft), auth, rulesOf("10"))).toBe(standing);
});

test.each([
  ["her message keeps its ID", message(ANN), [], "swapped"],
  ["an erased remote user's gets one of ours", message(ERIN), [], "moved"],
  [
    "what cites a stand-in with the same ID is unharmed",
    message(CAROL),
    [citing("swapped", levels(BOB, ANN))],
    "plain",
  ],
])("in version 2, %s", (_, draft, auth, standing) => {
  expect(standingOf(read(draft, "2"), auth, rulesOf("2"))).toBe(standing);
});

test.each([
  ["her message", message(ANN), false],
  ["a ban of her", member(BOB, "ban", ANN), false],
  ["her kick of somebody else", member(ANN, "leave", BOB), false],
  ["a message from the tainted time", message(BOB), true],
  ["somebody's widget that is keyed by her ID", state(BOB, "im.vector.modular.widgets", {}, ANN), true],
])("hidden, %s keeps its content or not", (_, draft, keepsContent) => {
  expect(hiddenFate("moved", isTheirs(read(draft), rulesOf("10")))).toMatchObject({ kind: "hidden", keepsContent });
});

test.each([
  [BOB, "stands apart", {}, "10", "untouched", false],
  [BOB, "follows a hidden event", { afterGap: true }, "10", "bridged", true],
  [BOB, "names or quotes her", { sensitive: true }, "10", "bridged", true],
  [BOB, "relates to a replaced event", { followsMoved: true }, "10", "bridged", true],
  [BOB, "has had a stand-in before", { minted: true }, "10", "bridged", true],
  [BOB, "names her in version 2", { sensitive: true }, "2", "bridged", false],
  [CAROL, "follows a hidden event", { afterGap: true }, "10", "stranded", false],
  [CAROL, "names or quotes her", { sensitive: true }, "10", "redacted", false],
  [CAROL, "relates to a replaced event", { followsMoved: true }, "10", "untouched", false],
])("a message of %s that %s", (sender, _, around, version, kind, moves) => {
  const quiet = { afterGap: false, followsMoved: false, sensitive: false, minted: false };
  expect(plainFate(read(message(sender), version), { ...quiet, ...around }, rulesOf(version))).toMatchObject({
    kind,
    moves,
  });
});
