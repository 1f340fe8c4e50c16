import { describe, expect, test } from "vitest";
import { isAuthorised } from "../../../src/matrix/auth-rules.ts";
import { authKeysOf } from "../../../src/matrix/auth-selection.ts";
import { roomVersion } from "../../../src/matrix/room-versions.ts";

const [FOUNDER, ADMIN, MOD, USER, OUT, BANNED] = ["founder", "admin", "mod", "user", "out", "banned"].map(
  (name) => `@${name}:a.test`,
);
const USERS = { [ADMIN]: 100, [MOD]: 50 };
const MEMBERSHIPS = { [FOUNDER]: "join", [ADMIN]: "join", [MOD]: "join", [USER]: "join", [BANNED]: "ban" };

function allows(event, { version = 10, rule = "invite", levels = { users: USERS }, create = {} } = {}) {
  const contentOf = (type, key) => {
    if (type === "m.room.member") return MEMBERSHIPS[key] && { membership: MEMBERSHIPS[key] };
    return type === "m.room.join_rules" ? { join_rule: rule } : (levels ?? undefined);
  };
  const founding = { sender: FOUNDER, content: { creator: FOUNDER, ...create } };
  return isAuthorised(event, { version: roomVersion(String(version)), create: founding, contentOf });
}

const member = (sender, stateKey, membership, more) => ({
  sender,
  type: "m.room.member",
  stateKey,
  content: { membership, ...more },
});
const levels = (sender, content) => ({ sender, type: "m.room.power_levels", stateKey: "", content });
const vouched = (by) => member(OUT, OUT, "join", { join_authorised_via_users_server: by });

describe("the auth rules", () => {
  test.each([
    ["a member joins again", true, member(USER, USER, "join")],
    ["an outsider joins a private room", false, member(OUT, OUT, "join")],
    ["an outsider joins a public room", true, member(OUT, OUT, "join"), { rule: "public" }],
    ["a banned user joins a public room", false, member(BANNED, BANNED, "join"), { rule: "public" }],
    [
      "a member joins again under a rule that the version lacks",
      false,
      member(USER, USER, "join"),
      { version: 6, rule: "knock" },
    ],
    ["a member lets an outsider into a restricted room", true, vouched(USER), { rule: "restricted" }],
    ["an outsider lets an outsider into a restricted room", false, vouched(BANNED), { rule: "restricted" }],
    ["a member is invited", false, member(ADMIN, USER, "invite")],
    [
      "a room that does not federate invites abroad",
      false,
      member(ADMIN, "@x:b.test", "invite"),
      { create: { "m.federate": false } },
    ],
    ["one who has left leaves again", false, member(OUT, OUT, "leave")],
    ["a moderator removes one who has left", true, member(MOD, OUT, "leave")],
    ["a moderator bans an admin", false, member(MOD, ADMIN, "ban")],
    ["one who may only kick lifts a ban", false, member(MOD, BANNED, "leave"), { levels: { users: USERS, ban: 60 } }],
    ["an outsider knocks where one may", true, member(OUT, OUT, "knock"), { rule: "knock" }],
    ["an admin demotes a moderator", true, levels(ADMIN, { users: { [ADMIN]: 100 } })],
    ["an admin steps down", true, levels(ADMIN, { users: { [MOD]: 50 } })],
    [
      "a moderator demotes an equal",
      false,
      levels(MOD, { users: USERS }),
      { levels: { users: { ...USERS, [USER]: 50 } } },
    ],
    ["a moderator raises a threshold above themselves", false, levels(MOD, { users: USERS, kick: 51 })],
    ["the creator sets the first levels", true, levels(FOUNDER, { users: USERS }), { levels: null }],
    ["a member sets the first levels", false, levels(USER, { users: USERS }), { levels: null }],
    ["a privileged creator demotes an admin", true, levels(FOUNDER, { users: {} }), { version: 12 }],
    ["a privileged creator is given a level", false, levels(FOUNDER, { users: { [FOUNDER]: 1 } }), { version: 12 }],
    ["an admin sets state under another's ID", false, { sender: ADMIN, type: "x", stateKey: USER, content: {} }],
  ])("%s: %s", (_, expected, event, room) => {
    expect(allows(event, room)).toBe(expected);
  });

  test("an event cites each piece of state once, and from version 12 not the create event", () => {
    const types = (event, version) => authKeysOf(event, roomVersion(version)).map((key) => key.join(" ").trim());
    expect(types(vouched(USER), "12")).toEqual([
      "m.room.power_levels",
      "m.room.join_rules",
      `m.room.member ${OUT}`,
      `m.room.member ${USER}`,
    ]);
    expect(types(member(USER, USER, "leave"), "6")).toEqual([
      "m.room.create",
      "m.room.power_levels",
      `m.room.member ${USER}`,
    ]);
  });
});
