import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { canonicalJson, stringifyJson } from "../../../src/matrix/canonical-json.ts";
import { MatrixError } from "../../../src/matrix/errors.ts";
import { parseExactly } from "../../../src/matrix/exact-parser.ts";
import {
  arrayAt,
  ExactNumber,
  isObject,
  mapStrings,
  objectAt,
  parseJson,
  parseObject,
  stringAt,
} from "../../../src/matrix/json.ts";
import { damaged, jsonTexts, SEEDED } from "./arbitraries.js";
import { errorOf } from "./outcomes.js";

const canonical = (text) => canonicalJson(parseJson(text));
const nested = (inner) => `${"[".repeat(30_000)}${inner}${"]".repeat(30_000)}`;
/** The value as the built-in parser would give it. */
function rounded(value) {
  if (value instanceof ExactNumber) return Number(value.text);
  if (Array.isArray(value)) return value.map(rounded);
  return isObject(value) ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, rounded(item)])) : value;
}

describe("canonical JSON", () => {
  test("keys that look like numbers sort as text", () => {
    expect(canonical('{"9":0,"10":0,"!":0}')).toBe('{"!":0,"10":0,"9":0}');
  });

  test("keys sort by code point, not by UTF-16 unit", () => {
    expect(canonical('{"\u{1f600}":0,"\uffff":0}')).toBe('{"\uffff":0,"\u{1f600}":0}');
  });

  test.each(['{"__proto__":1}', '{"__proto__":{"a":1.5}}'])("a __proto__ key is kept: %s", (text) => {
    expect(canonical(text)).toBe(text);
    expect(Object.getPrototypeOf(parseJson(text))).toBe(Object.prototype);
  });

  test.each([
    ["9007199254740993", "9007199254740993"],
    ["-9007199254740993", "-9007199254740993"],
    ["1.0", "1.0"],
    ["1e3", "1000.0"],
    ["1e-7", "1e-07"],
    ["0.00010", "0.0001"],
    ["0.00001", "1e-05"],
    ["1E15", "1000000000000000.0"],
    ["1e16", "1e+16"],
    ["-0", "0"],
    ["-0.0", "-0.0"],
  ])("%s is written as Python writes it, %s, wherever it stands", (input, output) => {
    expect(canonical(input)).toBe(output);
    expect(canonical(`{"a" :\n${input}\t}`)).toBe(`{"a":${output}}`);
    expect(canonical(`[${input},0,${input}]`)).toBe(`[${output},0,${output}]`);
  });

  test("a float too large to hold keeps its spelling", () => {
    expect(canonical("[1e999]")).toBe("[1e999]");
  });

  test("only quotes, backslashes and control characters are escaped", () => {
    expect(canonical(String.raw`"\u0040\/\u00e9\u2028\u007f\u001F\u000a\"\\"`)).toBe(
      '"@/é\u2028\x7f\\u001f\\n\\"\\\\"',
    );
  });

  test("a lone surrogate survives the trip through UTF-8", () => {
    expect(parseJson(Buffer.from(canonical('"\\ud800"')))).toBe("\ud800");
  });

  test.each(["1", "1.5"])("30,000 nested arrays round %s are read and written", (inner) => {
    expect(canonical(nested(inner))).toBe(nested(inner));
  });

  test("NaN is refused rather than written as something else", () => {
    expect(() => canonicalJson({ a: Number.NaN })).toThrow(RangeError);
  });

  test("the canonical form of a canonical form is itself", () => {
    fc.assert(
      fc.property(jsonTexts().value, (text) => canonical(canonical(text)) === canonical(text)),
      SEEDED,
    );
  });
});

describe("parsing", () => {
  test("safe integers are plain numbers, and others are exact", () => {
    expect(parseJson("[9007199254740991,9007199254740992]")).toStrictEqual([
      Number.MAX_SAFE_INTEGER,
      new ExactNumber("9007199254740992"),
    ]);
  });

  test("the fast path is never taken where it would lose something", () => {
    fc.assert(
      fc.property(jsonTexts().value, (text) => canonical(text) === canonicalJson(parseExactly(text))),
      SEEDED,
    );
  });

  test("the quick encoder loses nothing either", () => {
    fc.assert(
      fc.property(jsonTexts().value, (text) => canonical(stringifyJson(parseJson(text))) === canonical(text)),
      SEEDED,
    );
  });

  test("the exact parser accepts what JSON.parse does, and reads the same", () => {
    const { value } = jsonTexts();
    fc.assert(
      fc.property(fc.oneof(value, damaged(value)), (text) => {
        if (errorOf(() => JSON.parse(text))) expect(() => parseExactly(text)).toThrow();
        else expect(JSON.stringify(rounded(parseExactly(text)))).toBe(JSON.stringify(JSON.parse(text)));
      }),
      { ...SEEDED, numRuns: 2000 },
    );
  });

  test.each(["", "secret", '{"a":secret}', '[1.5,"secret\\x"]', '[1.5,"secret', "[1.5] secret"])(
    "an error quotes none of the input: %j",
    (text) => {
      const error = errorOf(() => parseJson(text));
      expect(error).toBeInstanceOf(MatrixError);
      expect(error).toMatchObject({ status: 400, errcode: "M_NOT_JSON" });
      expect(`${error.stack} ${error.cause} ${JSON.stringify(error)}`).not.toContain("secret");
    },
  );

  test("bytes that are not UTF-8 are refused rather than replaced", () => {
    expect(errorOf(() => parseJson(Buffer.from([0x22, 0xff, 0x22])))).toMatchObject({ errcode: "M_NOT_JSON" });
  });

  test.each(["[]", "null", "1.5"])("%s is not an object", (text) => {
    expect(isObject(parseJson(text))).toBe(false);
    expect(errorOf(() => parseObject(text))).toMatchObject({ status: 400, errcode: "M_BAD_JSON" });
  });
});

describe("reading and copying", () => {
  test("accessors give a member only if it has the right type", () => {
    const value = parseObject('{"o":{},"s":"x","a":[],"n":1.5}');
    expect([objectAt(value, "o"), stringAt(value, "s"), arrayAt(value, "a")]).toEqual([{}, "x", []]);
    expect(objectAt(value, "a") ?? objectAt(value, "n") ?? stringAt(value, "o") ?? arrayAt(value, "s")).toBeUndefined();
  });

  test("accessors find nothing inherited, and nothing in what is not an object", () => {
    expect(objectAt({}, "__proto__")).toBeUndefined();
    expect(stringAt(new ExactNumber("1.5"), "text")).toBeUndefined();
    for (const value of [undefined, null, "x", ["x"]]) expect(stringAt(value, "0")).toBeUndefined();
  });

  test("mapStrings maps keys and strings in a copy, and leaves numbers alone", () => {
    const text = '{"1":["1",1,1.1,null],"__proto__":{"a":"1"}}';
    const value = parseJson(text);
    const mapped = mapStrings(value, (string) => string.replaceAll("1", "2"));
    expect(canonicalJson(mapped)).toBe('{"2":["2",1,1.1,null],"__proto__":{"a":"2"}}');
    expect(canonicalJson(value)).toBe(text);
  });

  test("mapStrings reaches the bottom of 30,000 nested arrays", () => {
    expect(canonicalJson(mapStrings(parseJson(nested('"a"')), () => "b"))).toBe(nested('"b"'));
  });
});

test("a MatrixError serialises as a Matrix error body", () => {
  const error = new MatrixError(429, "M_LIMIT_EXCEEDED", "Slow down", { retry_after_ms: 5 });
  expect(JSON.stringify(error)).toBe('{"errcode":"M_LIMIT_EXCEEDED","error":"Slow down","retry_after_ms":5}');
});
