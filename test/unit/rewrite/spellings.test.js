import { expect, test } from "vitest";
import { hiddenIn, mayName, scanJsonText, scanText, swapUserIds } from "../../../src/rewrite/mentions.ts";

const ANN = "@ann:example.org";
const only = (userId) => (each) => (each === userId ? "@p:home.test:8448" : undefined);

function foundInJson(text) {
  const found = [];
  scanJsonText(JSON.stringify({ key: text }), (userId) => found.push(userId));
  return found;
}

test.each([
  ["a ban list's state key", "_ann:example.org", "_p:home.test:8448"],
  ["Mjolnir's state key", "rule:@ann:example.org", "rule:@p:home.test:8448"],
  ["a call's member", "@ann:example.org:PHONE", "@p:home.test:8448:PHONE"],
  ["a device that starts with digits", "@ann:example.org:4KQZ", "@p:home.test:8448:4KQZ"],
  ["a call's state key", "_@ann:example.org_DEV_m.call", "_@p:home.test:8448_DEV_m.call"],
  ["an owned state key", "@ann:example.org_DEV", "@p:home.test:8448_DEV"],
  ["both at once", "_ann:example.org_DEV", "_p:home.test:8448_DEV"],
  ["a suffix after a hyphen", "@ann:example.org-550e8400-e29b", "@p:home.test:8448-550e8400-e29b"],
  ["a device after a dot", "m.call.@ann:example.org.DEV", "m.call.@p:home.test:8448.DEV"],
  ["no sigil", "ban ann:example.org now", "ban p:home.test:8448 now"],
  ["no sigil, in a path", "https://a.test/u/ann:example.org", "https://a.test/u/p:home.test:8448"],
  ["no sigil, in a query", "?user=ann%3Aexample.org&a", "?user=p%3Ahome.test%3A8448&a"],
  ["a bridge's ghost", "@_x_=40ann=3aexample.org:b.test", "@_x_=40p=3ahome.test=3a8448:b.test"],
  ["a ghost with no sigil", "@_x_ann=3aexample.org:b.test", "@_x_p=3ahome.test=3a8448:b.test"],
  ["a ghost on an address", "@x_=40ann=3aexample.org:127.0.0.1", "@x_=40p=3ahome.test=3a8448:127.0.0.1"],
  ["Markdown", String.raw`\*\@ann\:example\.org\*`, String.raw`\*@p:home.test:8448\*`],
  ["JSON in a message", String.raw`{"a":"\u0040ann:example.org"}`, '{"a":"@p:home.test:8448"}'],
  ["entities", "&lt;&#0064;ann&colon;example&period;org&gt;", "&lt;@p:home.test:8448&gt;"],
  ["entities escaped again", "&amp;#64;ann:example.org", "@p:home.test:8448"],
  ["a link in a link", "%2F%2540ann%253Aexample.org%26", "%2F%2540p%253Ahome.test%253A8448%26"],
  ["an invisible character", "@a\u200bnn:example.org!", "@p:home.test:8448!"],
  ["an invisible character after it", "@ann:example.org\u200bhi", "@p:home.test:8448\u200bhi"],
])("%s: %s", (_, text, swapped) => {
  expect(swapUserIds(text, only(ANN))).toBe(swapped);
  expect(hiddenIn({ [text]: 1 }, only(ANN))).toEqual([ANN]);
  expect(foundInJson(text)).toContain(ANN);
  expect(mayName(Buffer.from(JSON.stringify(text)).toString("latin1"))).toBe(true);
});

test.each([
  ["@jo_ann:example.org", String.raw`@jo\_ann:example.org`],
  ["@jo_ann:example.org", "_jo_ann:example.org"],
  ["@jo_ann:example.org", "@_x_=40jo__ann=3aexample.org:b.test"],
  ["@_irc_ann:example.org", "__irc_ann:example.org"],
  ["@ann:localhost:8448", "_ann:localhost:8448"],
  ["@ann:hs1", "_ann:hs1"],
  ["@ann:[::1]:80", "_ann:[::1]:80"],
  ["@ann:example.org:8448", "=40ann=3aexample.org=3a8448"],
  ["@é:example.org", "%40%C3%A9%3Aexample.org"],
])("%s is found in %s", (userId, text) => {
  expect(foundInJson(text)).toContain(userId);
  expect(swapUserIds(text, only(userId))).toMatch(/p(:|=3a|%3A)home\.test/);
});

test.each([
  "@_ann:example.org",
  "@jo_ann:example.org",
  "@jo.ann:example.org",
  "@jo/ann:example.org",
  "_jo_ann:example.org",
  "joann:example.org",
  "#ann:example.org",
  "!ann:example.org",
  "%23ann%3Aexample.org",
  "matrix:r/ann:example.org",
  "_ann:example.org.uk",
  "_ann:example.org:8448",
  "@ann:example.org:8448_DEV",
  "@ann:example.org:8448:PHONE",
  "@ann:example.org%3A8448",
  "@Ann:example.org",
  String.raw`@jo\_ann:example.org`,
  String.raw`@ann:example.org\.uk`,
  "@jo&#95;ann:example.org",
  "@_x_=40joann=3aexample.org:b.test",
  "@_x_=40ann=3aexample.org=3a8448:b.test",
])("%s is not hers", (text) => {
  expect(swapUserIds(text, only(ANN))).toBe(text);
  expect(foundInJson(text)).not.toContain(ANN);
});

test("an ordinary event costs a look-up for its sender and no more", () => {
  const found = [];
  const event = {
    room_id: "!abc:example.org",
    sender: "@bob:example.org",
    content: { body: "Note: at 12:30:45, see https://example.org:8448/a", url: "mxc://example.org/b" },
    signatures: { "example.org:8448": { "ed25519:a_bcd": "c2ln" } },
  };
  scanText(JSON.stringify(event), (userId) => found.push(userId));
  expect(found).toEqual(["@bob:example.org"]);
});
