// Random input for the unit tests and for the comparison with Python.
import fc from "fast-check";

export const SEEDED = { seed: 20_261_221, numRuns: 500 };

const space = fc.constantFrom("", "", "", " ", "\n", "\t", "\r\n ");
const spaced = (token) => fc.tuple(space, token, space).map((parts) => parts.join(""));

const text = fc.oneof(
  fc.constantFrom("__proto__", "constructor", "toJSON", "", "9", "10", "\uffff", "\u{1f600}", "[1.5]", ":1e3,"),
  fc.string({ unit: fc.constantFrom(...'"\\/{}[],: a\0\b\n\x1f\x7f\u2028é\ue000\uffff\u{10000}'), maxLength: 6 }),
  fc.string({ unit: "binary", maxLength: 6 }),
);
const escapeUnit = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
const stringToken = fc.oneof(
  text.map((value) => JSON.stringify(value)),
  text.map((value) => `"${value.split("").map(escapeUnit).join("")}"`),
);

export const safeIntegerToken = fc.oneof(fc.integer({ min: -9, max: 99 }), fc.maxSafeInteger()).map(String);
export const numberToken = fc.oneof(
  safeIntegerToken,
  fc.bigInt({ min: -(10n ** 30n), max: 10n ** 30n }).map(String),
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
  fc.stringMatching(/^-?(0|[1-9]\d{0,18})(\.\d{1,20})?([eE][+-]?[012]?\d)?$/),
);

/** JSON as text, with repeated keys, white space and escapes, none of which `JSON.stringify` would write. */
export function jsonTexts(numbers = numberToken) {
  return fc.letrec((tie) => ({
    value: spaced(
      fc.oneof(
        { maxDepth: 4 },
        fc.oneof(numbers, stringToken, fc.constantFrom("true", "false", "null", "[ ]", "{ }")),
        tie("array"),
        tie("object"),
      ),
    ),
    array: fc.array(tie("value"), { maxLength: 4 }).map((items) => `[${items.join(",")}]`),
    object: fc
      .array(fc.tuple(spaced(stringToken), tie("value")), { maxLength: 5 })
      .map((pairs) => `{${pairs.map((pair) => pair.join(":")).join(",")}}`),
  }));
}

/** Text with a character or two inserted, removed or replaced. */
export function damaged(texts, insertions = [...'{}[]",:\\ 0.e-\n']) {
  const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom("", ...insertions));
  return fc.tuple(texts, fc.array(edit, { minLength: 1, maxLength: 2 })).map(([original, edits]) => {
    const characters = [...original];
    for (const [at, removed, inserted] of edits) characters.splice(at % (characters.length + 1), removed, inserted);
    return characters.join("");
  });
}

/** Authorization header values: well-formed in many spellings, with misleading extras, and damaged. */
export function xMatrixHeaders() {
  const parameter = (names, values) =>
    fc
      .tuple(fc.constantFrom(...names), fc.constantFrom(...values), fc.constantFrom("", '"', '"'))
      .map(([name, value, quote]) => `${name}=${quote}${value}${quote}`);
  const servers = ["a.example", "b.example:8448", "[::1]:8448", "c\\.example"];
  const origin = parameter(["origin", "Origin", "ORIGIN"], servers);
  const extra = fc.oneof(
    origin,
    parameter(["destination", "Destination"], servers),
    parameter(["x", "origin "], ["y", "y,origin=evil.example,z=", 'y\\",origin=evil.example', "origin=evil.example"]),
  );
  const header = fc
    .tuple(
      origin,
      parameter(["key", "Key"], ["ed25519:1"]),
      parameter(["sig"], ["a+/b=="]),
      fc.array(extra, { maxLength: 2 }),
    )
    .map((parameters) => parameters.flat())
    .chain((all) => fc.tuple(fc.shuffledSubarray(all, { minLength: all.length }), fc.constantFrom(",", " ,\t", ", ")))
    .map(([all, comma]) => `X-Matrix ${all.join(comma)}`);
  return fc.oneof(header, damaged(header, [...'",=\\ \tA\u212a']));
}
