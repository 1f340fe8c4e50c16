import { describe, expect, test } from "vitest";
import { roomVersion } from "../../../../src/matrix/room-versions.ts";
import { carriedState } from "../../../../src/repair/refound/carried-state.ts";
import { Snapshot } from "../../../../src/repair/refound/snapshot.ts";
import { successorOf } from "../../../../src/repair/refound/successor.ts";

const [ANN, BOB, EVE] = ["ann", "bob", "eve"].map((name) => `@${name}:example.org`);
const PSEUDONYM = "@someone:example.org";
const isErased = (userId) => userId === ANN;

const event = (sender, type, content, key = "") => ({ sender, type, state_key: key, content });

function room(version, state, create = {}) {
  const founding = event(ANN, "m.room.create", { room_version: version, creator: ANN, ...create });
  return new Snapshot("!old:example.org", [founding, ...state], roomVersion(version));
}

describe("the state that is carried over", () => {
  function carry(state, { roomDetails = "withhold", author, successors = [] } = {}) {
    const authorship = {
      roomDetails,
      profiles: new Map([[ANN, ["Ann Lee", "mxc://example.org/ann"]]]),
      swap: (userId) => (isErased(userId) ? PSEUDONYM : undefined),
      copiedFrom: () => author,
    };
    return carriedState(room("10", state), authorship, { successors: new Map(successors), serverName: "example.org" });
  }
  const topic = (sender, text) => event(sender, "m.room.topic", { topic: text });
  const contents = ({ state }) => state.map(({ content }) => content);

  test("has her topic only if details are kept, and then less her ID and name", () => {
    const hers = [topic(ANN, `Ask Ann Lee, or write to ${ANN}`)];
    expect(carry(hers)).toEqual({ state: [], leftOut: ["m.room.topic"], scrubbed: [] });
    const kept = carry(hers, { roomDetails: "keep" });
    expect(contents(kept)).toEqual([{ topic: `Ask ${PSEUDONYM}, or write to ${PSEUDONYM}` }]);
    expect(kept.scrubbed).toEqual(["m.room.topic"]);
  });

  test("treats an upgrade's copy of her words as hers, and drops it if her name cannot be known", () => {
    const copy = [topic(BOB, "Annie's plot")];
    const author = { userId: ANN, profile: ["Annie"] };
    expect(carry(copy, { author }).leftOut).toEqual(["m.room.topic"]);
    expect(contents(carry(copy, { author, roomDetails: "keep" }))).toEqual([{ topic: `${PSEUDONYM}'s plot` }]);
    expect(carry(copy, { author: { profile: [] }, roomDetails: "keep" }).leftOut).toEqual(["m.room.topic"]);
  });

  test("has other people's state, scrubbed where it names her", () => {
    const widget = event(BOB, "m.widget", { url: "https://pad.example", creatorUserId: ANN }, "pad");
    const result = carry([topic(BOB, "Questions to Ann Lee"), widget, event(BOB, "m.room.name", { name: "Plot" })]);
    expect(contents(result)).toEqual([
      { topic: `Questions to ${PSEUDONYM}` },
      { url: "https://pad.example", creatorUserId: PSEUDONYM },
      { name: "Plot" },
    ]);
    expect(result.scrubbed).toEqual(["m.room.topic", "m.widget"]);
  });

  test("has her settings without her words", () => {
    const rules = event(ANN, "m.room.join_rules", { join_rule: "invite", why: "my ex" });
    const encryption = event(ANN, "m.room.encryption", { algorithm: "m.megolm.v1.aes-sha2", note: "mine" });
    expect(contents(carry([rules, encryption]))).toEqual([
      { join_rule: "invite" },
      { algorithm: "m.megolm.v1.aes-sha2" },
    ]);
  });

  test("has the rest of a ban list that names her", () => {
    const rule = (userId) =>
      event(BOB, "m.policy.rule.user", { entity: userId, recommendation: "m.ban" }, `_${userId.slice(1)}`);
    expect(contents(carry([rule(ANN), rule(EVE)]))).toEqual([rule(EVE).content]);
  });

  test("has nothing that the homeserver would refuse", () => {
    const state = [event(BOB, "org.example.a", { ratio: 0.5 }), event(BOB, "org.example.b", { on: true }, BOB)];
    expect(carry(state)).toMatchObject({ state: [], leftOut: ["org.example.a"] });
  });

  test("points at the successors of other rooms", () => {
    const allow = (roomId) => [{ type: "m.room_membership", room_id: roomId }];
    const state = [
      event(ANN, "m.space.parent", { via: ["elsewhere.example"] }, "!a:x"),
      event(ANN, "m.room.join_rules", { join_rule: "restricted", allow: allow("!a:x") }),
    ];
    expect(carry(state, { successors: [["!a:x", "!b:x"]] }).state).toEqual([
      { type: "m.space.parent", stateKey: "!b:x", content: { via: ["example.org"] } },
      { type: "m.room.join_rules", stateKey: "", content: { join_rule: "restricted", allow: allow("!b:x") } },
    ]);
  });
});

describe("the request that creates a successor", () => {
  const request = (old, version, settings = []) =>
    successorOf(old, { founder: BOB, version: roomVersion(version), predecessor: {}, settings, isErased });
  const levels = (content) => event(ANN, "m.room.power_levels", content);

  test("lets the founder repeat the ban of a former equal", () => {
    const ban = event(ANN, "m.room.member", { membership: "ban" }, EVE);
    const old = room("10", [levels({ users: { [ANN]: 200, [BOB]: 100, [EVE]: 100 } }), ban]);
    expect(request(old, "10").power_level_content_override.users).toEqual({ [BOB]: 100 });
  });

  test("keeps the other creators' power in any version", () => {
    const old = room("12", [levels({ events: { "m.room.tombstone": 150 } })], { additional_creators: [EVE] });
    expect(request(old, "12").creation_content.additional_creators).toEqual([EVE]);
    expect(request(old, "10").power_level_content_override.users).toEqual({ [BOB]: 150, [EVE]: 150 });
  });

  test("makes a room invite-only if its version lacks the join rule", () => {
    const settings = [{ type: "m.room.join_rules", stateKey: "", content: { join_rule: "knock_restricted" } }];
    const ruleIn = (version) => request(room("10", []), version, settings).initial_state.at(-1).content.join_rule;
    expect(["6", "9", "10"].map(ruleIn)).toEqual(["invite", "invite", "knock_restricted"]);
  });
});
