import { expect, test } from "vitest";
import { ANN, P, pill, scrub } from "./scrubbing.js";

const BOB = "@bob:example.org";
const said = "It costs ten euros, or so I hear";
const fallback = (userId, text) =>
  `<mx-reply><blockquote><a href="https://matrix.to/#/!r:a/$e">In reply to</a> ${pill(userId)}<br>${text}</blockquote></mx-reply>`;

const READABLE = { said, reply: true };
const UNREADABLE = { reply: true };
const THREAD = { said };

test.each([
  ["> ten euros\n\nagreed", READABLE, "agreed"],
  ["> ten euros\nagreed", READABLE, "agreed"],
  ["> ten euros\n\nagreed", UNREADABLE, "agreed"],
  ["> ten euros\n\nagreed", THREAD, "agreed"],
  ["Well:\n\n> **Ten** Euros\n\nyes\n\n> so I hear\n\nwho?", READABLE, "Well:\n\nyes\n\nwho?"],
  ["> It costs ten euros or so I heard\r\n\r\nagreed", READABLE, "agreed"],
  ["> It costs ten euros,\nor so I hear\nagreed", READABLE, "agreed"],
  ["> ten euros\n\nbut\n\n> rule 4: no dogs", READABLE, "but\n\n> rule 4: no dogs"],
  ["> ten euros\n\nbut\n\n> rule 4: no dogs", UNREADABLE, "but\n\n"],
  [`> <${ANN}> ten euros\n\n> rule 4: no dogs\n\nso\n> ten euros`, UNREADABLE, "> rule 4: no dogs\n\nso\n"],
  ['"ten euros" is "too much"', READABLE, '"" is "too much"'],
  ["```\nten euros\n```\nagreed", READABLE, "agreed"],
  ["> 十欧元\n\n好", { said: "一共十欧元吧", reply: true }, "好"],
  [`> * <${ANN}> waves\n\nhi`, {}, "hi"],
  [`> <${BOB}> > <${ANN}> ten euros\n> agreed\n\nme too`, {}, "me too"],
  [`Ann Lee (${ANN}) wrote:\n> ten euros\n\nagreed`, {}, `${P} (${P}) wrote:\nagreed`],
  [`> [Ann](https://matrix.to/#/${ANN}): ten euros\n\nagreed`, {}, "agreed"],
  [`> ten euros\n> — ${ANN}\n\nagreed`, {}, "agreed"],
  [`> ask ${ANN} first\n\nsays the wiki`, {}, `> ask ${P} first\n\nsays the wiki`],
  [`> <${BOB}> ${ANN}: hi\n\nhello`, {}, `> <${BOB}> ${P}: hi\n\nhello`],
])("%j with %j", (body, known, rest) => {
  expect(scrub({ body }, known)).toEqual({ body: rest });
});

test.each([
  ["> rule 4: no dogs", READABLE],
  ["> rule 4: no dogs", THREAD],
  ["> rule 4: no dogs", {}],
  ["> ten dogs or so\n\nI counted", READABLE],
  ["```\n> npm test\n```", UNREADABLE],
  ['he said "no dogs"', UNREADABLE],
])("his own %j stays with %j", (body, known) => {
  const content = { body, formatted_body: body.startsWith(">") ? `<blockquote>${body.slice(2)}</blockquote>` : "<p>" };
  expect(scrub(content, known)).toEqual(content);
});

test.each([
  ["<blockquote>\n<p>ten euros</p>\n</blockquote>\n<p>agreed</p>\n", READABLE, "<p>agreed</p>\n"],
  ["<BLOCKQUOTE cite=x>ten&nbsp;euros</BLOCKQUOTE>agreed", UNREADABLE, "agreed"],
  ["<blockquote><blockquote>ten</blockquote>euros</blockquote>agreed", READABLE, "agreed"],
  ["agreed<blockquote>ten euros", READABLE, "agreed"],
  ["<q>ten euros</q>, &quot;ten <b>euros</b>&quot;", READABLE, ", &quot;<b></b>&quot;"],
  [`${fallback(ANN, "a</mx-reply>b")}agreed`, {}, "agreed"],
  [`${fallback(ANN, "ten euros")}<blockquote>no dogs</blockquote>`, UNREADABLE, "<blockquote>no dogs</blockquote>"],
  ["<mx-reply>as she edited it</mx-reply>agreed", READABLE, "agreed"],
  [`<blockquote>${pill(ANN, "Ann")}<br>ten euros</blockquote>agreed`, {}, "agreed"],
  [`${fallback(BOB, `${pill(ANN, "Ann")}: hi`)}hello`, {}, `${fallback(BOB, `${pill(P)}: hi`)}hello`],
])("the HTML %j with %j", (formatted_body, known, rest) => {
  expect(scrub({ formatted_body }, known)).toEqual({ formatted_body: rest });
});

test("a quotation goes from every copy of the text, whatever the order of keys", () => {
  const [body, html] = ["> ten euros\n\nagreed", "<blockquote>ten euros</blockquote>agreed"];
  const content = (plain, rich) => ({
    "m.new_content": { formatted_body: rich, body: plain },
    "m.text": [{ mimetype: "text/html", body: rich }, { body: plain }],
  });
  expect(scrub({ ...content(body, html), body: `* ${body}` }, READABLE)).toEqual({
    ...content("agreed", "agreed"),
    body: "agreed",
  });
});

test("where Markdown drew his answer into the quotation, the plain body is shown", () => {
  const content = {
    body: "> ten euros\nagreed",
    format: "html",
    formatted_body: "<blockquote>ten euros\nagreed</blockquote>\n",
  };
  expect(scrub(content, UNREADABLE)).toEqual({ body: "agreed" });
});
