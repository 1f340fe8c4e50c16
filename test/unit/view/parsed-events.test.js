import { afterEach, expect, test, vi } from "vitest";
import { canonicalJson } from "../../../src/matrix/canonical-json.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { roomVersion } from "../../../src/matrix/room-versions.ts";
import { ParsedEvents } from "../../../src/view/parsed-events.ts";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";

const world = useStubWorld();
const VERSION = roomVersion("10");
const EVENT = {
  type: "m",
  sender: BOB,
  room_id: "!r:a",
  depth: 1,
  origin_server_ts: 1,
  prev_events: [],
  auth_events: [],
};
const bytesOf = (fields) => Buffer.from(JSON.stringify({ ...EVENT, ...fields }));

afterEach(() => vi.useRealTimers());

test("an event that comes again is not parsed again, and has its new age", () => {
  const events = new ParsedEvents();
  const [first, second] = [5, 1234].map((age) =>
    events.read(bytesOf({ content: { body: "é" }, unsigned: { age } }), VERSION),
  );
  expect(second.content).toBe(first.content);
  expect([first, second].map(({ json }) => json.unsigned)).toEqual([{ age: 5 }, { age: 1234 }]);
});

test.each([
  ["beside the event's own", (age) => bytesOf({ content: { unsigned: { age } }, unsigned: { age: 1 } })],
  ["where the event has none", (age) => bytesOf({ content: { unsigned: { age } } })],
  [
    "where the event's own is in escapes",
    (age) => Buffer.from(`${bytesOf({ content: { unsigned: { age } }, own: {} })}`.replace("own", "\\u0075nsigned")),
  ],
])("an age in the content is content, %s", (_, make) => {
  const events = new ParsedEvents();
  expect([1, 2].map((age) => events.read(make(age), VERSION).content.unsigned.age)).toEqual([1, 2]);
});

test("the same bytes have another ID in another room version", () => {
  const events = new ParsedEvents();
  const bytes = bytesOf({ origin: "a" });
  expect(events.read(bytes, VERSION).id).not.toBe(events.read(bytes, roomVersion("11")).id);
});

test("content is dropped after some minutes, though nothing else comes", () => {
  vi.useFakeTimers();
  const events = new ParsedEvents();
  const read = () => events.read(bytesOf({ content: { body: "words" } }), VERSION).content;
  const first = read();
  expect(read()).toBe(first);
  vi.advanceTimersByTime(300_000);
  expect(read()).not.toBe(first);
});

test("a redaction takes effect on a page that has been served before", async () => {
  const room = world.visitedRoom();
  await world.proxy.erase(ALICE, room);
  await world.stranger.join(room);
  const ask = async () => (await world.stranger.backfill(room, [room.heads[0].id])).text;
  for (let time = 0; time < 3; time++) expect(await ask()).toContain('"after"');
  room.answer.text = canonicalJson(redact(JSON.parse(room.answer.text), room.version));
  expect(await ask()).not.toContain('"after"');
});
