// What happens on the homeserver, and what its operator does, before the store is written out.
import { path } from "../../support/http.js";
import { waitFor } from "../../support/wait.js";

export const HOME = "home.test:8448";
export const FRIEND = "friend.test:8448";
export const STRANGER = "stranger.test:8448";
/** Joins while Erin is erased, and keeps its stand-ins for her after that is cancelled. */
export const EARLY = "early.test:8448";

const LOCALS = ["admin", "alice", "bob", "dora", "erin", "heidi", "mona", "polly", "uma", "wendy"];
export const users = { ...Object.fromEntries(LOCALS.map((name) => [name, `@${name}:${HOME}`])), gus: `@gus:${FRIEND}` };
const { alice, bob, dora, erin, gus, heidi, mona, polly, wendy } = users;
export const ERASED = ["alice", "dora", "erin", "gus", "heidi", "mona", "polly"];
const NAME = "Alice Liddell";
const WORDS = "The shed code is under the blue pot";
const LINK = `https://matrix.to/#/${alice}`;

export const newAccounts = () =>
  LOCALS.map((name) => ({
    name: users[name],
    deactivated: false,
    erased: false,
    uploads: ["alice", "dora"].includes(name) ? [`${name}Photo`] : [],
  }));

const html = (formatted) => ({ format: "org.matrix.custom.html", formatted_body: formatted });
const replyTo = ({ id }) => ({ "m.relates_to": { "m.in_reply_to": { event_id: id } } });

function writerFor(replay, room) {
  const add = (sender, type, content, stateKey) => replay.append(room, { sender, type, content, stateKey });
  return {
    add,
    say: (sender, body, rest) => add(sender, "m.room.message", { msgtype: "m.text", body, ...rest }),
    member: (user, membership, rest, sender = user) => add(sender, "m.room.member", { membership, ...rest }, user),
  };
}

/** Alice comes back to a recorded room. Each of Bob's events is of a kind that is scrubbed in its own way. */
function talk(replay, room) {
  const { add, say, member } = writerFor(replay, room);
  member(alice, "join", { displayname: NAME });
  add(alice, "m.room.topic", { topic: "Alice's planting plan" }, "");
  add(alice, "m.room.retention", { max_lifetime: 31_536_000_000 }, "");
  const hers = say(alice, WORDS);
  const follower = say(bob, "Good to know");
  say(bob, `> <${alice}> ${WORDS}\n\nThanks`, {
    ...html(`<mx-reply><blockquote><a href="${LINK}">${alice}</a><br>${WORDS}</blockquote></mx-reply>Thanks`),
    ...replyTo(hers),
  });
  say(bob, `${NAME}: your turn`, {
    ...html(`<a href="${LINK}">${NAME}</a>: your turn`),
    "m.mentions": { user_ids: [alice] },
  });
  say(bob, `[${NAME}](${LINK}) is on call`);
  say(bob, "> rule 4: no dogs", {
    "m.relates_to": {
      rel_type: "m.thread",
      event_id: hers.id,
      is_falling_back: true,
      ...replyTo(hers)["m.relates_to"],
    },
  });
  say(bob, "* Good to hear", {
    "m.new_content": { msgtype: "m.text", body: "Good to hear" },
    "m.relates_to": { rel_type: "m.replace", event_id: follower.id },
  });
  add(bob, "m.reaction", { "m.relates_to": { rel_type: "m.annotation", event_id: hers.id, key: "👍" } });
  add(bob, "m.room.pinned_events", { pinned: [follower.id] }, "");
  add(bob, "im.vector.modular.widgets", { name: "Rota", creatorUserId: alice }, "rota");
  add(bob, "m.room.topic", { topic: `Questions to ${alice}` }, "");
  say(alice, WORDS);
  say(`@frank:${FRIEND}`, "This one is stranded");
  member(alice, "leave");
  say(bob, "Back to the weeding");
}

function found(replay, ReplayRoom, version, name) {
  const create = {
    room_id: `!${name}:${HOME}`,
    sender: bob,
    type: "m.room.create",
    state_key: "",
    content: { room_version: version.id, creator: bob },
    depth: 1,
    origin_server_ts: Date.now(),
    prev_events: [],
    auth_events: [],
  };
  const room = new ReplayRoom(version, [replay.peer(HOME).complete(create, version)]);
  replay.rooms.push(room);
  const writer = writerFor(replay, room);
  writer.member(bob, "join");
  writer.add(bob, "m.room.power_levels", { users: { [bob]: 100 } }, "");
  writer.add(bob, "m.room.join_rules", { join_rule: "public" }, "");
  return { room, ...writer };
}

function visit({ say, member }, user) {
  member(user, "join");
  say(user, "Only passing through");
  const answer = say(bob, "Come again");
  member(user, "leave");
  say(bob, "Quiet here");
  return answer;
}

/** Adds to the recorded rooms, and makes three more. Gives them all by name. */
export function makeRooms(replay, { ReplayRoom, roomVersion }) {
  const rooms = Object.fromEntries(replay.rooms.map((room) => [`v${room.version.id}`, room]));
  for (const room of replay.rooms) {
    // Alice's state needs a power that must not put her name in the power levels.
    const levels = [...room.stateAfter().values()].find(({ type }) => type === "m.room.power_levels").content;
    const events = { ...levels.events, "m.room.topic": 0, "m.room.retention": 0 };
    writerFor(replay, room).add(bob, "m.room.power_levels", { ...levels, events }, "");
    talk(replay, room);
  }
  visit(writerFor(replay, rooms.v10), gus);

  const visited = found(replay, ReplayRoom, roomVersion("6"), "visited");
  for (const user of [dora, erin, polly]) visit(visited, user);

  const pinned = found(replay, ReplayRoom, roomVersion("11"), "pinned");
  pinned.add(bob, "m.room.power_levels", { users: { [bob]: 100, [alice]: 50 } }, "");
  visit(pinned, alice);

  const replaced = found(replay, ReplayRoom, roomVersion("10"), "replaced");
  replaced.member(heidi, "join");
  replaced.add(bob, "m.room.tombstone", { body: "Moved", replacement_room: visited.room.id }, "");
  return { ...rooms, visited: visited.room, pinned: pinned.room, replaced: replaced.room };
}

function until(lethe, userId, what, condition) {
  const holds = async () => condition(await lethe.admin("POST", "status", { user_id: userId }));
  return waitFor(`${userId} ${what}`, holds, { timeout: 30_000 });
}

/** Leaves an erasure in each state, and from each source that needs no password. Lethe is left running. */
export async function eraseUsers(lethe, rooms) {
  const { admin_token_path: tokenPath } = lethe.config.homeserver;
  lethe.configure({ homeserver: { admin_token_path: undefined } });
  await lethe.start();
  await lethe.json("erase", mona, "--now", "--yes");
  await until(lethe, mona, "to be left to the operator", ({ state }) => state === "manual");
  await until(lethe, mona, "to be announced", () => lethe.home.notices.length === 2);
  await lethe.stop();

  lethe.configure({ homeserver: { admin_token_path: tokenPath } });
  lethe.home.downBridges.add("irc");
  await lethe.start();
  await lethe.json("erase", alice, erin, "--yes");
  await lethe.json("erase", dora, "--now", "--yes");
  await until(lethe, dora, "to be erased", ({ state }) => state === "complete");
  Object.assign(lethe.home.account(polly), { deactivated: true, erased: true });
  await until(lethe, polly, "to be found by a poll", ({ steps }) => steps.every(({ state }) => state === "done"));
  await lethe.federation(FRIEND, "POST", "/_matrix/federation/unstable/org.matrix.msc2438/user/erase", {
    user_id: gus,
  });
  await lethe.json("rooms", rooms.pinned.id, "--policy", "redact");
}

/** Heidi never leaves her room, so her erasure stays under way. */
export async function leaveOneRunning(lethe) {
  await lethe.json("erase", heidi, "--now", "--yes");
  await until(lethe, heidi, "to wait", ({ steps }) => steps.some(({ state }) => state === "waiting"));
}

export async function admitStrangers(lethe, rooms) {
  const { replay } = lethe.home;
  const proxy = { name: HOME, url: lethe.url("federation") };
  async function joinAndRead(server, room) {
    const { join } = await replay.peer(server).join(proxy, room, "carol");
    await replay.peer(server).scrollBack(proxy, room, join.prevEvents);
  }
  await joinAndRead(EARLY, rooms.visited);
  await lethe.json("cancel", erin);
  for (const name of ["v2", "v10", "v12", "visited", "pinned"]) await joinAndRead(STRANGER, rooms[name]);

  const { events } = rooms.visited;
  const target = [...events.values()].find(({ content }) => content.body === "Come again");
  const template = rooms.visited.template({ sender: bob, type: "m.room.redaction", content: {} });
  events.set(target.id, { ...target, content: {}, json: { ...target.json, content: {} } });
  rooms.visited.add(replay.peer(HOME).complete({ ...template, redacts: target.id }, rooms.visited.version));
  const redactions = () => [...events.values()].filter(({ type }) => type === "m.room.redaction");
  await waitFor("its stand-in to be redacted too", () => redactions().length === 2, { timeout: 30_000 });
}

/** Bob agrees, Wendy agrees and withdraws, and one user is reminded. Gives the path of Bob's link. */
export async function giveConsents(lethe) {
  async function choose(user, ...choices) {
    const { pathname, search } = new URL((await lethe.json("consent", "status", user)).consent_uri);
    for (const choice of choices) {
      const body = path`choice=${choice}&version=${lethe.config.consent.version}`;
      await lethe.ask("client", "POST", pathname + search, { body });
    }
    return pathname + search;
  }
  await choose(wendy, "agree", "withdraw");
  const link = await choose(bob, "agree");
  await lethe.json("consent", "remind");
  await lethe.ask("client", "POST", "/_lethe/client/v1/export", { token: bob });
  return link;
}

export const TRACES = [NAME, WORDS, "Alice's planting plan", "alice"];
