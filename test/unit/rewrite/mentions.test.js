import { expect, test } from "vitest";
import { scanJsonText, scanText, swapUserIds } from "../../../src/rewrite/mentions.ts";
import { newPseudonym } from "../../../src/rewrite/pseudonym.ts";
import { scrubContent } from "../../../src/rewrite/scrub/content.ts";
import { chooseCuts } from "../../../src/rewrite/scrub/cuts.ts";
import { trimUnsigned } from "../../../src/rewrite/unsigned.ts";

const AL = "@al:example.org";
const PSEUDONYM = "@p:home.test";
const swap = (userId) => (userId === AL ? PSEUDONYM : undefined);

function finds(scan, text, userId = AL) {
  const found = [];
  scan(text, (each) => found.push(each));
  return found.includes(userId);
}

test.each([
  ["ask @al:example.org.", "ask @p:home.test."],
  ["@al:example.org: hello", "@p:home.test: hello"],
  ["(@al:example.org...or not)", "(@p:home.test...or not)"],
  ["@al:example.org--really", "@p:home.test--really"],
  ["@@al:example.org", "@@p:home.test"],
  ["_@al:example.org_DEVICE", "_@p:home.test_DEVICE"],
  ["beacon_info.@al:example.org.1648804528557", "beacon_info.@p:home.test.1648804528557"],
  ["https://matrix.to/#/%40al%3Aexample.org?via=a", "https://matrix.to/#/%40p%3Ahome.test?via=a"],
  ["https://matrix.to/#/%40al:example.org", "https://matrix.to/#/%40p:home.test"],
  ["matrix:u/al:example.org?action=chat", "matrix:u/p:home.test?action=chat"],
  ["@al:example.org,@al:example.org", "@p:home.test,@p:home.test"],
])("%s names the user, and is swapped", (text, swapped) => {
  expect(finds(scanText, text)).toBe(true);
  expect(swapUserIds(text, swap)).toBe(swapped);
});

test.each([
  "@al:example.org.uk",
  "@al:example.org:8448",
  "@sal:example.org",
  "@al:example.org-b.net",
  "%40al%3Aexample.org%3A8448",
])("%s is somebody else", (text) => {
  expect(finds(scanText, text)).toBe(false);
  expect(swapUserIds(text, swap)).toBe(text);
});

test.each(["&#64;al&#x3a;example.org", "%2540al%253Aexample.org", "@%61l%3Aexample.org"])(
  "%s is seen through",
  (text) => {
    expect(finds(scanText, text)).toBe(true);
  },
);

test.each([
  '@Al "the" Pal!:example.org',
  "@a%41:example.org",
  "@al:[::1]:8448",
  "@al:127.0.0.1:80",
  "@é/ü:example.org",
  "@a@b:c",
])("the historical ID %s is found in JSON text, however it is escaped", (userId) => {
  const text = JSON.stringify({ body: `see ${userId}, please` });
  expect(finds(scanJsonText, text, userId)).toBe(true);
  expect(finds(scanJsonText, text.replace("@", "\\u0040").replace("/", "\\/"), userId)).toBe(true);
});

function scrub(content, { links = new Map(), reply } = {}) {
  const cuts = chooseCuts(content, swap, { quotable: { reply, words: [] }, profiles: new Map() });
  return scrubContent(content, { swap, links, cuts });
}

test("a reply loses its quote of a hidden user, and points at the stand-in", () => {
  const content = {
    body: `> <${AL}> secret\n> more\n\nI agree`,
    formatted_body: `<mx-reply><blockquote><a href="https://matrix.to/#/${AL}">Al</a>secret</blockquote></mx-reply>I agree`,
    "m.relates_to": { "m.in_reply_to": { event_id: "$real" } },
  };
  expect(scrub(content, { links: new Map([["$real", "$standIn"]]) })).toEqual({
    body: "I agree",
    formatted_body: "I agree",
    "m.relates_to": { "m.in_reply_to": { event_id: "$standIn" } },
  });
});

test("a quote of somebody else stays, and one that names nobody goes only from a reply to a hidden event", () => {
  expect(scrub({ body: `> <@bo:example.org> hi\n\n${AL}?` }).body).toBe(`> <@bo:example.org> hi\n\n${PSEUDONYM}?`);
  expect(scrub({ body: "> secret\n\nyes" }, { reply: "unreadable" }).body).toBe("yes");
});

test("a pill's display name goes from both bodies, in an edit too", () => {
  const message = (name, label, id) => ({
    body: `${name}: Also see @a:example.org`,
    formatted_body: `<a href="https://matrix.to/#/${id}">${label}</a>: Also see @a:example.org`,
  });
  const edit = (inner) => ({ ...inner, "m.new_content": inner });
  for (const [name, label] of [
    ["Al & Co (x)", "Al &amp; Co (x)"],
    ['Al "Pal" O\'Néil', "Al &#34;Pal&#34; O&apos;N&#xE9;il"],
    ["Al", "Al"],
    ["a", "a"],
  ]) {
    expect(scrub(edit(message(name, label, AL)))).toEqual(edit(message(PSEUDONYM, PSEUDONYM, PSEUDONYM)));
  }
});

test("only the age is kept of unsigned, and the signed part keeps its bytes", () => {
  const trim = (text) => trimUnsigned(Buffer.from(text), text)?.toString();
  const signed = '{"depth": 1.0, "content":{"unsigned":{"age":1}},';
  expect(trim(`${signed}"unsigned":{"prev_content":{"topic":"secret"},"age":5}}`)).toBe(
    `${signed}"unsigned":{"age":5}}`,
  );
  expect(trim('{"\\u0075nsigned":{"redacted_because":{}}}')).toBe('{"\\u0075nsigned":{}}');
  expect(trim('{"content":{"body":"é"},"unsigned":{"replaces_state":"$x","age":5}}')).toBe(
    '{"content":{"body":"é"},"unsigned":{"age":5}}',
  );
  for (const nested of ['{"content":{"a":1,"unsigned":{"b":2}}}', '{"a":1,"b\\"unsigned":{"c":2}}']) {
    expect(trim(nested)).toBe(nested);
  }
  expect(trim('"no event"')).toBeUndefined();
});

test("a pseudonym is a fresh public key in lower-case base32, under the server's name", () => {
  expect(newPseudonym("[::1]:8448")).toMatch(/^@[a-z2-7]{52}:\[::1\]:8448$/);
  expect(newPseudonym("a")).not.toBe(newPseudonym("a"));
});

test("an ID of which only the localpart is escaped is found and swapped", () => {
  const text = "https://matrix.to/#/@%61l:example.org";
  expect(finds(scanText, text)).toBe(true);
  expect(swapUserIds(text, swap)).toBe(`https://matrix.to/#/${PSEUDONYM}`);
});

test("a run of sigils and dashes yields only a few guesses", () => {
  let guesses = 0;
  scanText(`${"@".repeat(250)}:a${"-".repeat(250)}b `, () => guesses++);
  expect(guesses).toBeLessThanOrEqual(12);
});

test("a pill's label goes when it holds the ID beside the name", () => {
  const label = `Al Liddell (${AL})`;
  const content = {
    body: `${label}: hi, Al Liddell`,
    formatted_body: `<a href="https://matrix.to/#/${AL}">${label}</a>: hi`,
  };
  expect(scrub(content)).toEqual({
    body: `${PSEUDONYM}: hi, ${PSEUDONYM}`,
    formatted_body: `<a href="https://matrix.to/#/${PSEUDONYM}">${PSEUDONYM}</a>: hi`,
  });
});

test.each(["* ", " * "])("an edit that starts with %j loses its quote too", (mark) => {
  expect(scrub({ body: `${mark}> <${AL}> secret\n\nno` }).body).toBe("no");
});

test.each([
  ["", "s"],
  ["thanks", ""],
  ["hi", "2"],
])("a pill's name goes when it is typed with %j before it and %j after it", (before, after) => {
  const html = (id, name) => `${before}<a href="https://matrix.to/#/${id}">${name}</a>${after} Also`;
  expect(scrub({ body: `${before}Al${after} Also`, formatted_body: html(AL, "Al") })).toEqual({
    body: `${PSEUDONYM} Also`,
    formatted_body: html(PSEUDONYM, PSEUDONYM),
  });
});
