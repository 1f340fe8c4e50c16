import fc from "fast-check";
import { expect, test } from "vitest";
import { Belongings } from "../../../src/probe/belongings.ts";
import { Matcher } from "../../../src/probe/matcher.ts";
import { readText } from "../../../src/probe/text.ts";

const ANN = "@ann:example.org";
const SEEDED = { seed: 11, numRuns: 300 };

test.each([
  ["> <@ann:example.org> Ten euros!\n\nAgreed", ["ten euros"], ["agreed"]],
  ["* > ten euros\nagreed", ["ten euros"], ["agreed"]],
  ["@carol:other.example: > ten euros", ["ten euros"], []],
  ["<blockquote>a<blockquote>b</blockquote>c</blockquote>d", ["a", "b", "c"], ["d"]],
  ["<BLOCKQUOTE>t<b>e</b>n&nbsp;euros", ["ten euros"], []],
  ["3 > 2, see https://example.org/a/b", [], ["3 2 see"]],
])("in %j, %j is quoted and %j is said", (string, quoted, said) => {
  expect(readText([string])).toMatchObject({ quoted, said });
});

test("a run of words counts as the user's only if it is long, and they wrote it first", () => {
  const belongings = new Belongings();
  const body = "I am moving to the coast next spring\nit is up to you to do\n来週引っ越します";
  belongings.learnWords("!r", { id: "$e", type: "m.room.message", timestamp: 10, content: { body } });
  const echoes = (line, timestamp = 11) => belongings.isEchoedBy(readText([line]).said[0], timestamp);
  expect([echoes("She is Moving to the coast, next spring"), echoes("来週引っ越しますね")]).toEqual([true, true]);
  expect([echoes("moving to the coast"), echoes("it is up to you to do"), echoes(body, 9)]).toEqual([
    false,
    false,
    false,
  ]);
});

test("an ID is found under two layers of escapes, and another server's user is not", () => {
  const each = (spell) => (text) => text.replace(/[@:.]/g, (mark) => spell(mark.charCodeAt(0).toString(16)));
  const encoding = fc.constantFrom(
    (text) => text,
    encodeURIComponent,
    JSON.stringify,
    each((hex) => `&#x${hex};`),
    each((hex) => `\\u00${hex}`),
  );
  fc.assert(
    fc.property(encoding, encoding, fc.stringMatching(/^[a-z ]{0,20}$/), (inner, outer, words) => {
      const finds = (id) => new Matcher(ANN, (text) => text, ANN).foundIn(outer(inner(`${words} ${id} ${words}`)));
      expect([finds(ANN), finds(`${ANN}.uk`), finds(`${ANN}:8448`)]).toEqual([true, false, false]);
    }),
    SEEDED,
  );
});

test.each(["<blockquote>", "[", "[a](", "@", "> ", "%25", "&amp;", "nann:example.org"])(
  "64 KiB of %j is read to its end",
  (piece) => {
    const text = `${piece.repeat(65_536 / piece.length)}\n${ANN} goodbye`;
    const { quoted, said } = readText([text]);
    expect([...quoted, ...said].join(" ")).toContain("goodbye");
    expect(new Matcher(ANN, (each) => each).foundIn(text)).toBe(true);
  },
);
