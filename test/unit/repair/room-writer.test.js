import { afterEach, beforeEach, expect, test } from "vitest";
import { NotAccepted } from "../../../src/repair/room-writer.ts";
import { startRepairWorld } from "../../support/repair-world.js";
import { RuledRoom } from "../../support/ruled-room.js";

const [BOB, CAT] = ["@bob:home.test", "@cat:home.test"];
const CAUSE = { userHash: "hash", purpose: "restore" };

let world, room;
beforeEach(async () => {
  world = await startRepairWorld();
  room = new RuledRoom(10, BOB);
  await world.erase(room);
});
afterEach(() => world.close());

const message = (sender, more) => ({ sender, type: "m.room.message", content: { body: "hello" }, ...more });
const member = (sender, stateKey, membership) => ({ sender, type: "m.room.member", stateKey, content: { membership } });
const send = async (drafts, options) =>
  world.writer.send(await world.rooms.open(room.id, { fresh: true }), drafts, CAUSE, options);

test("drafts cite earlier drafts, and form one line over several transactions that keep groups whole", async () => {
  const group = [message(CAT), message(CAT, { withPrevious: true }), message(CAT, { withPrevious: true })];
  const ids = await send([member(CAT, CAT, "join"), ...Array.from({ length: 47 }, () => message(CAT)), ...group]);
  expect(world.transactions.map((pdus) => pdus.length)).toEqual([48, 3]);
  expect(room.heads.map(({ id }) => id)).toEqual([ids.at(-1)]);
  expect(room.rejected).toEqual([]);
  expect((await world.audit.recordsOf("hash")).map(({ event }) => event)).toEqual(ids);
});

test("an event that the homeserver never takes in is an error", async () => {
  await expect(send([message(CAT)], { patience: 200 })).rejects.toThrow(/has not taken in/);
});

test("so is one that it soft-fails", async () => {
  room.member(CAT, "join");
  world.onTransaction = () => void room.member(CAT, "ban", { sender: BOB });
  await expect(send([message(CAT)])).rejects.toThrow(NotAccepted);
});

test("the last local member can leave, though the room cannot be read afterwards", async () => {
  expect(await send([member(BOB, BOB, "leave")])).toEqual([room.heads[0].id]);
});

test("nothing is logged or sent that needs another server's signature", async () => {
  await expect(send([message("@frank:far.test")])).rejects.toThrow(TypeError);
  await expect(send([member(BOB, "@frank:far.test", "invite")])).rejects.toThrow(TypeError);
  expect(world.transactions).toEqual([]);
  expect(await world.audit.length()).toBe(0);
});
