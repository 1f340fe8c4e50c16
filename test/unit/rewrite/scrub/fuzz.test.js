import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { canonicalJson } from "../../../../src/matrix/canonical-json.ts";
import { parseJson } from "../../../../src/matrix/json.ts";
import { hiddenIn, mayName, scanJsonText, scanText, swapUserIds } from "../../../../src/rewrite/mentions.ts";
import { SEEDED } from "../../matrix/arbitraries.js";
import { ANN, link, P, pill, scrub, swap } from "./scrubbing.js";

const SPELLINGS = [
  ANN,
  "_ann:example.org",
  "ann:example.org",
  "%40ann%3Aexample.org",
  "%2540ann%253Aexample.org",
  "matrix:u/ann:example.org",
  "&#64;ann&#x3a;example.org",
  String.raw`\@ann\:example\.org`,
  "=40ann=3aexample.org",
];
const OTHERS = ["@joann:example.org", "@ann:example.org.uk", "#ann:example.org", pill("@bob:example.org", "Bob")];
const MARKUP = [
  ...[
    "<a ",
    'href="',
    '">',
    "</a>",
    "<blockquote>",
    "</blockquote>",
    "<mx-reply>",
    "</mx-reply>",
    "<q>",
    "<!--",
    "-->",
  ],
  ...["[", "](", ")", "]:", "(", "<", ">", "> ", "\n", "\n\n", "```\n", "*", '"', " ", " ", "word", "é", "😀"],
  ...["@", ":", "%", "%25", "%4", "&", "&amp;", "&#", "\\", "=3a", "_", ".", "\u200b"],
];

const texts = (pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 24 }).map((parts) => parts.join(""));
const anyText = texts([...SPELLINGS, ...OTHERS, ...MARKUP]);
const check = (numRuns, ...args) => fc.assert(fc.property(...args), { ...SEEDED, numRuns });
const namesHer = (value) => hiddenIn(value, swap).length > 0;
const contentOf = (text) => ({ body: text, formatted_body: text });

test("a spelling is found and swapped whatever stands around it", () => {
  check(2000, texts(MARKUP), fc.constantFrom(...SPELLINGS), texts(MARKUP), (before, spelling, after) => {
    const text = `${before} ${spelling} ${after}`;
    expect(namesHer(text)).toBe(true);
    const swapped = swapUserIds(text, swap);
    expect(swapped).not.toContain("ann");
    expect(swapped.startsWith(`${before} `) && swapped.endsWith(` ${after}`)).toBe(true);
  });
});

test("the search of bytes agrees with the search of parsed JSON, so the last check blocks nothing that was judged", () => {
  check(4000, anyText, anyText, (key, value) => {
    const json = JSON.stringify({ [key]: [value] });
    let found = false;
    scanJsonText(json, (userId) => (found ||= userId === ANN));
    expect(found).toBe(namesHer({ [key]: [value] }));
    if (found) expect(mayName(Buffer.from(json).toString("latin1"))).toBe(true);
  });
});

test("content that does not name her stays byte for byte", () => {
  check(1000, texts([...OTHERS.map((each) => ` ${each} `), ...MARKUP]), (text) => {
    expect(scrub(contentOf(text), { said: "ten euros" })).toEqual(contentOf(text));
  });
});

test("her pill and her quoted words go, whatever follows them", () => {
  check(500, texts([...OTHERS, ...MARKUP]), (rest) => {
    const content = {
      body: `> ten euros\n\n[Zoe Quill](${link(ANN)}) ${rest}`,
      formatted_body: `<blockquote>ten euros</blockquote>${pill(ANN, "Zoe Quill")} ${rest}`,
    };
    expect(JSON.stringify(scrub(content, { said: "ten euros", reply: true }))).not.toMatch(/Zoe|Quill|euros/);
  });
});

test("scrubbing changes nothing that it was given, and does not depend on the order of keys", () => {
  check(1000, anyText, anyText, fc.boolean(), (body, formatted_body, reply) => {
    const known = { reply, names: ["word"] };
    const result = scrub(Object.freeze({ body, formatted_body }), known);
    expect(scrub({ formatted_body, body }, known)).toEqual(result);
  });
});

describe("64 KiB of", () => {
  const SIZE = 65_536;
  const repeat = (unit) => (size) => unit.repeat(size / unit.length);
  const nest = (open, close) => (size) => {
    const depth = size / (open.length + close.length);
    return `${open.repeat(depth)}${pill(ANN, "Ann")}${close.repeat(depth)}`;
  };
  const numbered = (unit) => (size) => Array.from({ length: size / unit(0).length }, (_, n) => unit(n)).join("");

  /** Counts look-ups, and the characters that are copied, searched or matched. */
  function stepsOf(text) {
    let steps = 0;
    const { slice, indexOf, lastIndexOf } = String.prototype;
    const { exec } = RegExp.prototype;
    const counted = (method, cost) =>
      function (...args) {
        const result = method.apply(this, args);
        steps += 1 + cost(this, result, args);
        return result;
      };
    Object.assign(String.prototype, {
      // markdown-it takes "the rest of the text" at each entity, which copies nothing, and reads only its start.
      slice: counted(slice, (_, result, [, end]) => (end === undefined ? 0 : result.length)),
      indexOf: counted(indexOf, (self, at, [, from = 0]) => (at < 0 ? self.length : at) - from),
      lastIndexOf: counted(lastIndexOf, (self, at, [, from = self.length]) => from - at),
    });
    RegExp.prototype.exec = counted(exec, (_, match) => match?.[0].length ?? 0);
    try {
      scanText(text, () => steps++);
      const result = scrub(contentOf(text), { said: "ten euros", reply: true, names: ["Ann"] });
      return { steps, result };
    } finally {
      Object.assign(String.prototype, { slice, indexOf, lastIndexOf });
      RegExp.prototype.exec = exec;
    }
  }

  test.each([
    ["nested quotations", nest("<blockquote>", "</blockquote>")],
    ["nested fallbacks", nest("<mx-reply>a", "</mx-reply>")],
    ["nested tags", nest("<b>", "</i>")],
    ["nested brackets", nest("[", "](a)")],
    ["unclosed links", repeat(`<a href="${link(ANN)}">a`)],
    ["pills", repeat(pill(ANN, "a"))],
    ["pills with many names", numbered((n) => pill(ANN, `n${n}`))],
    ["Markdown links", repeat(`[Ann](${link(ANN)})`)],
    ["unclosed Markdown links", repeat("[a](")],
    ["references", numbered((n) => `[${n}]: ${link(ANN)}\n`)],
    ["names in plain text", repeat(`Ann Lee (${ANN}) `)],
    ["quoted lines", repeat("> ten euros\n\n")],
    ["quotation signs", repeat("> ")],
    ["quotation marks", repeat('"ten euros" ')],
    ["fences", repeat("```\n")],
    ["attributes", (size) => `<a ${repeat("title=Ann ")(size)}>`],
    ["sigils", repeat("@")],
    ["sigils and colons", repeat("@a:b.c-")],
    ["colons", repeat("a.b:")],
    ["escapes", repeat("%2540&amp;#64;\\_")],
    ["a bridge's escapes", repeat("=40a=3ab")],
  ])("%s takes steps in proportion to its size, and leaves no ID", (_, make) => {
    const [small, large] = [SIZE / 4, SIZE].map((size) => stepsOf(`${ANN} [a](b)\n${make(size)}`));
    // Four times the size: quadratic work would take sixteen times the steps.
    expect(large.steps / small.steps).toBeLessThan(7);
    expect(large.steps).toBeLessThan(1000 * SIZE);
    expect(namesHer(large.result ?? {})).toBe(false);
  });

  test("nested arrays is scrubbed", () => {
    const nested = (text) => `{"body":${"[".repeat(30_000)}"${text}"${"]".repeat(30_000)}}`;
    expect(canonicalJson(scrub(parseJson(nested(`Ann (${ANN})`))))).toBe(nested(`${P} (${P})`));
  });
});
