// Random pasts of rooms that people have lived in, and what a re-root must leave of them.
import { hash } from "node:crypto";
import { expect } from "vitest";
import { RuledRoom } from "./ruled-room.js";

const MEMBER = "m.room.member";
const LEVELS = "m.room.power_levels";

function randomFrom(seed) {
  let count = 0;
  return (list) => list[hash("sha256", `${seed} ${count++}`, "buffer").readUInt32BE() % list.length];
}

const joinRulesOf = (version) => [
  "public",
  "invite",
  "invite",
  ...(version >= 7 ? ["knock"] : []),
  ...(version >= 8 ? ["restricted"] : []),
];

/** Each gives an event for `sender` to try, with `target` as whoever it is about. */
const MOVES = {
  invite: ({ sender, target }) => ({ sender, type: MEMBER, stateKey: target, content: { membership: "invite" } }),
  kick: ({ sender, target, of }) =>
    of(target) !== "leave" && { sender, type: MEMBER, stateKey: target, content: { membership: "leave" } },
  ban: ({ sender, target }) => ({
    sender,
    type: MEMBER,
    stateKey: target,
    content: { membership: "ban", reason: "spam" },
  }),
  knock: ({ target }) => ({ sender: target, type: MEMBER, stateKey: target, content: { membership: "knock" } }),
  leave: ({ target }) => ({ sender: target, type: MEMBER, stateKey: target, content: { membership: "leave" } }),
  join({ sender, target, pick, room, of }) {
    const needsHelp =
      room.get("m.room.join_rules").content.join_rule === "restricted" && !["join", "invite"].includes(of(target));
    const content = { membership: "join", displayname: `Name ${pick([1, 2, 3, 4, 5, 6, 7])}` };
    if (needsHelp) content.join_authorised_via_users_server = sender;
    return { sender: target, type: MEMBER, stateKey: target, content };
  },
  promote({ sender, target, pick, room, of }) {
    const { content } = room.get(LEVELS);
    const isLastAdmin = sender === target && Object.values(content.users).filter((level) => level === 100).length < 2;
    const users = { ...content.users, [target]: pick([0, 50, 50, 100]) };
    const events = { ...content.events, [LEVELS]: pick([100, 100, 100, 50]) };
    return (
      of(target) === "join" &&
      !isLastAdmin && { sender, type: LEVELS, stateKey: "", content: { ...content, users, events } }
    );
  },
  rules({ sender, pick, room }) {
    const content = { join_rule: pick(joinRulesOf(Number(room.version.id))) };
    return { sender, type: "m.room.join_rules", stateKey: "", content };
  },
  topic: ({ sender, pick }) => ({
    sender,
    type: "m.room.topic",
    stateKey: "",
    content: { topic: `${pick([1, 2, 3])}` },
  }),
};
const WEIGHTS = { invite: 7, join: 8, promote: 6, kick: 2, ban: 1, leave: 1, knock: 1, rules: 1, topic: 1 };
const DECK = Object.entries(WEIGHTS).flatMap(([move, weight]) => Array(weight).fill(move));

/** The first of `users` founds the room. `moves` are the events after its creation, for playing on a real server. */
export function randomHistory(seed, users, { versions = [6, 7, 8, 9, 10, 11, 12, 12], length = 30 } = {}) {
  const pick = randomFrom(seed);
  const version = pick(versions);
  const joinRule = pick(joinRulesOf(version));
  const room = new RuledRoom(version, users[0], { joinRule });
  const of = (user) => room.get(MEMBER, user)?.content.membership ?? "leave";
  const firstLevels = room.get(LEVELS).content;
  const moves = [];
  for (let tries = 0; moves.length < length && tries < length * 20; tries++) {
    const joined = users.filter((user) => of(user) === "join");
    const move = MOVES[pick(DECK)]({ sender: pick(joined), target: pick(users), pick, room, of });
    const empties = move && joined.length < 3 && move.content.membership === "leave";
    if (move && !empties && room.add(move)) moves.push(move);
  }
  return { room, version, joinRule, firstLevels, moves };
}

/** All that users can see of a state, given as events with `type`, `stateKey` and `content`. */
export function standingOf(state, erased) {
  const standing = { memberships: {}, profiles: {}, settings: {} };
  for (const { type, stateKey, content } of state) {
    if (type === LEVELS) {
      const users = Object.entries(content.users).filter(([user]) => !erased.includes(user));
      standing.levels = { ...content, users: Object.fromEntries(users) };
    } else if (type !== MEMBER) {
      standing.settings[`${type} ${stateKey}`] = content;
    } else if (!erased.includes(stateKey)) {
      standing.memberships[stateKey] = content.membership;
      if (content.membership === "join") standing.profiles[stateKey] = content.displayname;
    } else if (["join", "ban"].includes(content.membership)) {
      standing.erased = { ...standing.erased, [stateKey]: content.membership };
    }
  }
  return standing;
}

/** Nothing differs, but that the erased users have left and that one member may have been handed their power. */
export function expectSameStanding(before, after, { events }, message) {
  const banned = Object.entries(before.erased ?? {}).filter(([, membership]) => membership === "ban");
  const expected = { ...before, erased: banned.length > 0 ? Object.fromEntries(banned) : undefined };
  if (events.some(({ step }) => step === "hand_on")) {
    const raised = Object.entries(after.levels.users).filter(([user, level]) => level !== before.levels.users[user]);
    expect(raised, message).toHaveLength(1);
    expect(before.memberships[raised[0][0]], message).toBe("join");
    expected.levels = { ...before.levels, users: { ...before.levels.users, ...Object.fromEntries(raised) } };
  }
  expect(after, message).toEqual(expected);
}

/** The current events that a new event could cite and whose auth chain names an erased user. Events have `auth` and `text`. */
export function taintLeft(state, erased) {
  const isTainted = (event) => {
    const chain = new Set([event]);
    for (const each of chain) for (const cited of each.auth) chain.add(cited);
    return [...chain].some(({ text }) => erased.some((user) => text.includes(user)));
  };
  const isCitable = ({ type, stateKey }) =>
    type === MEMBER ? !erased.includes(stateKey) : [LEVELS, "m.room.join_rules", "m.room.create"].includes(type);
  return state.filter((event) => isCitable(event) && isTainted(event));
}
