// A made-up organisation whose rooms have been lived in. The same seed gives the same histories.
import { path } from "./http.js";
import { Story, subject, unique } from "./story.js";

const ROOMS = [
  [6, "private"],
  [7, "public"],
  [8, "private"],
  [9, "restricted"],
  [10, "private"],
  [10, "public"],
  [11, "restricted"],
  [11, "private"],
  [12, "private"],
  [12, "restricted"],
  [12, "public"],
];
const OTHERS_IN_A_ROOM = 4;

/** mulberry32 */
function generator(seed) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return {
    chance: (odds) => next() < odds,
    pick: (items) => items[Math.floor(next() * items.length)],
    shuffled: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}

async function found(founder, version, access, { space, ...options }) {
  const alias = unique("room");
  const allow = [{ type: "m.room_membership", room_id: space?.id }];
  const restricted = { type: "m.room.join_rules", content: { join_rule: "restricted", allow } };
  const story = await Story.open(founder, version, {
    preset: access === "public" ? "public_chat" : "private_chat",
    name: `The ${access} room of version ${version}`,
    room_alias_name: alias,
    initial_state: access === "restricted" ? [restricted] : [],
    ...options,
  });
  return Object.assign(story, { access, alias: `#${alias}:${founder.server.name}` });
}

/** People come one by one, each let in by someone before them. Whoever is to be erased may moderate meanwhile. */
async function liveIn(story, { leavers, staff }, random, founder = story.host) {
  const [outcast, ...others] = random.shuffled(staff.filter((user) => user !== founder)).slice(0, OTHERS_IN_A_ROOM);
  const present = random.shuffled(leavers).slice(0, random.chance(0.6) ? 2 : 1);
  const members = [founder];
  const moderators = [];
  const speak = (user) => (leavers.includes(user) ? user.confide(story.id) : story.say(user));
  await speak(founder);
  for (const user of [...random.shuffled([...present, others[0]]), ...others.slice(1), outcast]) {
    if (user === founder) continue;
    if (story.access === "private") await random.pick(members.slice(-2)).invite(story.id, user);
    await user.join(story.id);
    members.push(user);
    if (leavers.includes(user) && (moderators.length === 0 || random.chance(0.5))) {
      await founder.setPower(story.id, user, random.pick([50, 50, 100]));
      moderators.push(user);
    }
    await speak(user);
    await speak(random.pick(members));
  }
  const moderator = moderators[0] ?? founder;
  await moderator[random.pick(["kick", "ban"])](story.id, outcast, moderator.words);
  // An invitation carries the topic and its sender, and only the egress proxy can filter that.
  if (random.chance(0.5) && story.access !== "private") {
    await moderator.setState(story.id, "m.room.topic", { topic: moderator.words });
  }
  if (leavers.includes(founder)) story.host = others[0];
  for (const user of [moderator, ...others]) await speak(user);
}

/**
 * Ten people, of whom the two `leavers` are to be erased. `rooms` were founded by others, `founded` by them, and
 * `direct` is a chat of the first one's. Each is a `Story` with an `alias` and an `access`, whose `host` stays.
 */
export async function buildOrganisation(home, seed) {
  const leavers = [await subject(home, "ann"), await subject(home, "eve")];
  const staff = await Promise.all(Array.from({ length: 8 }, () => home.register(unique("staff"))));
  const people = { leavers, staff };

  const space = await found(staff[0], 10, "public", { name: "Everyone", creation_content: { type: "m.space" } });
  await leavers[0].join(space.id);
  await staff[0].setPower(space.id, leavers[0], 50);
  for (const user of [leavers[1], ...staff.slice(1)]) await user.join(space.id);

  const build = async ([version, access, founder], index) => {
    const random = generator(seed + index);
    const story = await found(founder ?? random.pick(staff), version, access, { space });
    await liveIn(story, people, random);
    await random.pick([staff[0], leavers[0]]).setState(space.id, "m.space.child", { via: [home.name] }, story.id);
    return story;
  };
  const all = await Promise.all([...ROOMS, [10, "public", leavers[0]], [12, "private", leavers[1]]].map(build));

  const chat = { preset: "trusted_private_chat", is_direct: true, invite: [leavers[0].id] };
  const direct = await Story.open(staff[0], 10, chat);
  await leavers[0].join(direct.id);
  return { ...people, space, direct, rooms: all.slice(0, ROOMS.length), founded: all.slice(ROOMS.length) };
}

/** The room that an alias leads to now. */
export async function roomAt(user, alias) {
  return (await user.call("GET", path`/directory/room/${alias}`)).room_id;
}
