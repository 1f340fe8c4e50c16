import { expect, test } from "vitest";
import { Names } from "../../../src/rooms/names.ts";

const ALICE = "@alice:home.test";

test("a body counts as searched only while it is the same body and nobody new is erased", async () => {
  const users = new Map();
  const erased = { generation: 0, find: (userId) => users.get(userId) };
  const names = new Names(erased);
  const body = [Buffer.from(JSON.stringify({ sender: ALICE }))];
  expect(names.foundNoneIn(body)).toBe(false);
  expect(await names.allIn(body)).toEqual([]);
  expect(names.foundNoneIn(body)).toBe(true);
  expect(names.foundNoneIn([...body, Buffer.from("more")])).toBe(false);

  users.set(ALICE, { lifted: false });
  erased.generation++;
  expect(names.foundNoneIn(body)).toBe(false);
  expect(await names.allIn(body)).toEqual([ALICE]);
  expect(names.foundNoneIn(body)).toBe(false);
});
