import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { members, splitLists } from "../../../src/matrix/json-slices.ts";
import { damaged, jsonTexts, SEEDED } from "./arbitraries.js";
import { errorOf } from "./outcomes.js";

const NOT_JSON = { status: 400, errcode: "M_NOT_JSON" };
const { array, object } = jsonTexts();
const noPause = async () => {};
const slice = (buf, { start, end }) => buf.toString("utf8", start, end);
const itemsOf = async (list) =>
  (await splitLists(Buffer.from(`{"list":${list}}`), 0, ["list"], noPause))[0].items.map(String);
const rebuild = (buf) =>
  JSON.stringify(Object.fromEntries([...members(buf, 0)].map((span) => [span.key, JSON.parse(slice(buf, span))])));

test("a span holds the value's bytes and no white space, and its key is unescaped", () => {
  const buf = Buffer.from('[200, { "é\\u0040" : "\\\\" , "b":\n[ 1.0 , "]" ] } ]');
  const found = [...members(buf, "[200,".length)];
  expect(found.map((span) => [span.key, slice(buf, span)])).toEqual([
    ["é@", '"\\\\"'],
    ["b", '[ 1.0 , "]" ]'],
  ]);
  expect(buf.toString("utf8", found[0].keyStart, found[0].start)).toBe('"é\\u0040" : ');
});

test("a repeated key is given each time, so that neither value goes unseen", async () => {
  const found = await splitLists(Buffer.from('{"pdus":[1],"pd\\u0075s":[2,3]}'), 0, ["pdus"], noPause);
  expect(found.map(({ items }) => items.length)).toEqual([1, 2]);
});

test("the slices of an object or array make up what JSON.parse reads", async () => {
  await fc.assert(
    fc.asyncProperty(object, array, async (objectText, arrayText) => {
      expect(rebuild(Buffer.from(objectText))).toBe(JSON.stringify(JSON.parse(objectText)));
      const items = (await itemsOf(arrayText)).map((item) => JSON.parse(item));
      expect(JSON.stringify(items)).toBe(JSON.stringify(JSON.parse(arrayText)));
    }),
    SEEDED,
  );
});

test("splitLists agrees with members, and splits only the named arrays", async () => {
  await fc.assert(
    fc.asyncProperty(array, object, async (list, other) => {
      const buf = Buffer.from(` {"state": ${list} ,"other":${list},"pdus":${other}}`);
      const expected = [...members(buf, 0)].map(({ key, start, end }) => ({ key, value: { start, end } }));
      expected[0].items = JSON.parse(list).map(() => expect.any(Buffer));
      expect(await splitLists(buf, 0, ["state", "pdus"], noPause)).toEqual(expected);
    }),
    SEEDED,
  );
});

test("damage is noticed by the walk or by parsing a slice, unless the object is still JSON", () => {
  fc.assert(
    fc.property(damaged(object), (text) => {
      const buf = Buffer.from(text);
      const error = errorOf(() => [...members(buf, 0)]);
      if (error) expect(error).toMatchObject(NOT_JSON);
      if (errorOf(() => rebuild(buf))) {
        expect(() => JSON.parse(text)).toThrow();
        return;
      }
      const end = buf.indexOf("}", [...members(buf, 0)].at(-1)?.end ?? 0) + 1;
      expect(rebuild(buf)).toBe(JSON.stringify(JSON.parse(slice(buf, { start: 0, end }))));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

test("a body that is cut off anywhere is refused", async () => {
  const whole = Buffer.from('{"pdus":[{"a":"\\"}"},12,[[]]],"b":{"c":[true]},"d":10}');
  for (let length = 0; length < whole.length; length++) {
    const buf = whole.subarray(0, length);
    expect(errorOf(() => [...members(buf, 0)])).toMatchObject(NOT_JSON);
    await expect(splitLists(buf, 0, ["pdus"], noPause)).rejects.toMatchObject(NOT_JSON);
  }
});

test.each(["[]", '{"a":[1,]}', '{"a":[1 2]}', '{"a":[{]}}', '{"a":1,}', '{"a" 1}', "{a:1}", '{"a":}', '{"a":nul}'])(
  "%s is refused",
  (text) => expect(splitLists(Buffer.from(text), 0, ["a"], noPause)).rejects.toMatchObject(NOT_JSON),
);

test("an event with 30,000 nested arrays does not cost its neighbours", async () => {
  const items = ['{"a":1}', `{"a":${"[".repeat(30_000)}${"]".repeat(30_000)}}`, '{"a":3}'];
  expect(await itemsOf(`[${items.join(",")}]`)).toEqual(items);
});

test.each([
  ["objects that it splits", { body: "x".repeat(1000) }, ["list"]],
  ["strings that it splits", "x".repeat(1000), ["list"]],
  ["a list that it only steps over", { body: "x".repeat(1000) }, []],
])("splitLists pauses every 256 KiB in %s", async (_name, item, listKeys) => {
  const list = JSON.stringify(Array(4500).fill(item));
  const buf = Buffer.from(`{"list":${list},"after":1}`);
  const pause = vi.fn(noPause);
  const [found, after] = await splitLists(buf, 0, listKeys, pause);
  expect(pause).toHaveBeenCalledTimes(17);
  expect(found.value).toEqual({ start: 8, end: 8 + list.length });
  expect(found.items?.length).toBe(listKeys.length > 0 ? 4500 : undefined);
  expect(slice(buf, after.value)).toBe("1");
});
