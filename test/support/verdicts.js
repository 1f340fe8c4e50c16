// What Lethe promises, as assertions about real servers.
import { expect } from "vitest";
import { bodies } from "./client.js";
import { unique } from "./story.js";

/** The pseudonyms that appear anywhere in a value. */
export function pseudonymsIn(value) {
  return [...new Set(JSON.stringify(value).match(/@[a-z2-7]{52}:[a-z0-9.]+:\d+/g))];
}

/** Which of `needles` are in `text`. */
export const found = (text, needles) => needles.filter((needle) => text.includes(needle));

/** Each place where `home` gave `server` one of these strings: an answer, a push, or a row of its database. */
export function tracesOn(server, home, needles) {
  const around = (text, needle) => text.slice(Math.max(0, text.indexOf(needle) - 300), text.indexOf(needle) + 300);
  const search = (where, text) => found(text, needles).map((needle) => ({ where, needle, text: around(text, needle) }));
  return [
    ...home.tap
      .sentTo(server.name)
      .flatMap(({ target, headers, text }) => search(target, JSON.stringify(headers) + text)),
    ...server.tap
      .sentTo(home.name)
      .flatMap(({ target, requestText }) => search(`pushed ${target}`, target + requestText)),
    ...server.scan(needles).map(({ table, needle, row }) => ({ where: table, needle, text: around(row, needle) })),
  ];
}

export function expectNoTrace(server, home, needles) {
  expect(tracesOn(server, home, needles).slice(0, 5), "traces of the erased user").toEqual([]);
}

/** The events that `stranger` holds and the homeserver never made. In v1 and v2 there are none: IDs are kept. */
export function standInIds(stranger, home, roomId) {
  const real = new Set(home.eventIds(roomId));
  const theirs = stranger.events(roomId).filter(({ sender }) => sender.endsWith(`:${home.name}`));
  return theirs.map(({ event_id }) => event_id).filter((id) => !real.has(id));
}

/** `server` holds no pseudonym, no second copy of an event, and no mention of a stand-in that `stranger` was given. */
export function expectNoStandIn(server, { stranger, home, roomId }) {
  const events = server.events(roomId);
  expect(pseudonymsIn(events), "pseudonyms in the real room").toEqual([]);
  const moments = events.map(({ depth, origin_server_ts, type }) => `${depth} ${origin_server_ts} ${type}`);
  expect(moments.length, "copies of events in the real room").toBe(new Set(moments).size);
  const needles = [...standInIds(stranger, home, roomId), ...pseudonymsIn(stranger.events(roomId))];
  expect(server.scan(needles).slice(0, 5), "stand-ins in the real room").toEqual([]);
}

const logRead = new WeakMap();

export function expectNothingRejected(server, roomId) {
  expect(server.rejected(roomId), "rejected events").toEqual([]);
  // An event with a bad signature or hash leaves no row. Each line is reported once, to the test that caused it.
  const log = server.logs();
  const lines = log.slice(logRead.get(server) ?? 0).split("\n");
  logRead.set(server, log.length);
  expect(lines.filter((line) => /signature check failed|has been tampered/i.test(line))).toEqual([]);
}

/** `reader` scrolls to the room's start and reads `said`, once each and in order. Returns the timeline. */
export async function expectToRead(reader, roomId, said, { except = [], ...options } = {}) {
  const timeline = await reader.scrollBack(roomId, options);
  const wanted = (body) => !except.includes(body);
  expect(bodies(timeline).filter(wanted), "the messages in scrollback").toEqual(said.filter(wanted));
  expect(timeline[0].type, "the oldest event in scrollback").toBe("m.room.create");
  return timeline;
}

/** Each user speaks in turn, twice over, and all the others hear. */
export async function expectToChat(roomId, ...users) {
  for (const speaker of [...users, ...users]) {
    const body = unique("live");
    await speaker.say(roomId, body);
    for (const listener of users) await listener.sees(roomId, body, { timeout: 45_000 });
  }
}
