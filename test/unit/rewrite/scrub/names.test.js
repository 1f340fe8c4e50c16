import { expect, test } from "vitest";
import { ANN, link, P, pill, scrub } from "./scrubbing.js";

const BOB = "@bob:example.org";

test.each([
  [`[Ann Lee](${link(ANN)}) is on call`, `[${P}](${link(P)}) is on call`],
  [`[${ANN}](${link(ANN)}) Thanks [${ANN}](${link(ANN)})`, `[${P}](${link(P)}) Thanks [${P}](${link(P)})`],
  [String.raw`[Ann \[away\]](<${link(ANN)}> "Ms Lee")!`, `[${P}](<${link(P)}> "${P}")!`],
  [`[**Ann** Lee](matrix:u/ann:example.org), Ann Lee`, `[${P}](matrix:u/p:home.test), ${P}`],
  [`[Ann Lee][1] is in\n\n[1]: ${link(ANN)}`, `[${P}][1] is in\n\n[1]: ${link(P)}`],
  [`\`[Ann Lee](${link(ANN)})\``, `\`[${P}](${link(P)})\``],
  [`[Bob](${link(BOB)}) and [Ann](${link(ANN)})`, `[Bob](${link(BOB)}) and [${P}](${link(P)})`],
  [`[Open tickets](https://a.test/?for=${ANN})`, `[Open tickets](https://a.test/?for=${P})`],
  [`${pill(ANN, "Ann Lee")} won`, `${pill(P)} won`],
  [`Ann Lee (${ANN}) is on call`, `${P} (${P}) is on call`],
  [`Filed by Ann van der Lee (${ANN})`, `Filed by ${P} (${P})`],
  [`On call: Dr. Ann Lee <${ANN}>`, `On call: ${P} <${P}>`],
  [`ask **annie l.** (\`${ANN}\`)`, `ask **${P}** (\`${P}\`)`],
  [`little owl (${ANN}): hi`, `${P} (${P}): hi`],
  [`kicked ann (${ANN})`, `kicked ${P} (${P})`],
  [`by 李安 (${ANN})`, `by ${P} (${P})`],
  [`${ANN} (Ann Lee) joined`, `${P} (${P}) joined`],
  [`ask the treasurer (${ANN})`, `ask the treasurer (${P})`],
  [`Hello <${ANN}>`, `Hello <${P}>`],
  [`${ANN} (on leave), Bob Ray (${BOB})`, `${P} (on leave), Bob Ray (${BOB})`],
])("the body %j", (body, scrubbed) => {
  expect(scrub({ body })).toEqual({ body: scrubbed });
});

test.each([
  [`<A class=x HREF='${link(ANN)}' >Ann</A >, <I>hi</I>`, `<A class=x HREF='${link(P)}' >${P}</A >, <I>hi</I>`],
  [`<a title="a > b" href=${link(ANN)}>Ann</a>`, `<a title="${P}" href=${link(P)}>${P}</a>`],
  [pill(ANN, '<img src="mxc://a/face" alt="Ann"> <b>Ann</b>'), pill(P)],
  [`<a href="${link(ANN)}">Ann Lee`, `<a href="${link(P)}">${P}`],
  [`<a href="${link(ANN)}">Ann${pill(BOB, "Bob")}`, `<a href="${link(P)}">${P}${pill(BOB, "Bob")}`],
  [`<a href="https://matrix.to/#/&#64;ann:example.org">Ann</a>`, pill(P)],
  [`${pill(ANN, "Ann &amp; Co")} is <b>Ann</b> &amp; Co &amp; more`, `${pill(P)} is <b>${P}</b> &amp; more`],
  [`${pill(ANN, "b")} <b>bold</b>`, `${pill(P)} <b>bold</b>`],
  [
    `<b>Filed by</b> <span id='name'>Ann Lee</span> (<code>${ANN}</code>)`,
    `<b>Filed by</b> <span id='name'>${P}</span> (<code>${P}</code>)`,
  ],
])("the HTML %j", (formatted_body, scrubbed) => {
  expect(scrub({ formatted_body })).toEqual({ formatted_body: scrubbed });
});

test("an ID that an automatic link has split goes too", () => {
  const { formatted_body } = scrub({ body: ANN, formatted_body: '@ann:<a href="http://example.org">example.org</a>' });
  expect(formatted_body).toBe(`${P}<a href="http://example.org"></a>`);
});

const representations = (id, name) => [{ mimetype: "text/html", body: `${pill(id, name)}?` }, { body: `${name}?` }];

test.each([
  ["an extensible event", (id, name) => ({ "m.text": representations(id, name) })],
  ["an early one", (id, name) => ({ "org.matrix.msc1767.html": pill(id, name), "org.matrix.msc1767.text": name })],
  ["a topic", (id, name) => ({ topic: `${name}?`, "m.topic": { "m.text": representations(id, name) } })],
  ["an edit", (id, name) => ({ body: `* ${name}`, "m.new_content": { body: name, formatted_body: pill(id, name) } })],
  [
    "a caption",
    (id, name) => ({ msgtype: "m.image", filename: `${name}.png`, body: name, formatted_body: pill(id, name) }),
  ],
  ["a poll", (id, name) => ({ poll: { answers: [{ id: "a", "m.text": representations(id, name) }] } })],
  ["a webhook", (id, name) => ({ body: `${name} paid`, data: { user_id: id, display_name: name, sum: 3 } })],
  ["a map of users", (id, name) => ({ users: { [id]: { displayname: name }, [BOB]: { displayname: "Bob" } } })],
  ["a widget", (id, name) => ({ name: "Notes", avatar_url: "mxc://a/pad", creatorUserId: id, creatorName: name })],
])("her name goes from %s", (_, content) => {
  expect(scrub(content(ANN, "Ann Lee"))).toEqual(content(P, P));
});

test("an object about her loses her avatar, her address and the hash of her ID", () => {
  const rule = { entity: ANN, recommendation: "m.ban", reason: "spam" };
  expect(scrub({ ...rule, "org.matrix.msc4205.hashes": { sha256: "x" } })).toEqual({ ...rule, entity: P });
  expect(scrub({ sender: ANN, avatar_url: "mxc://a/b", email: "a@b.c", name: "a.txt" })).toEqual({
    sender: P,
    name: "a.txt",
  });
  expect(scrub({ displayname: "Ann", avatarUrl: "mxc://a/b", role: "cook" }, { owner: ANN })).toEqual({
    displayname: P,
    role: "cook",
  });
});

test("her known name goes wherever it stands, and spares a guess", () => {
  const names = ["Ann Lee", "owl", "mxc://example.org/face"];
  expect(scrub({ body: `Ask Ann Lee (${ANN}), the owl, about bowls` }, { names }).body).toBe(
    `Ask ${P} (${P}), the ${P}, about bowls`,
  );
  expect(scrub({ url: `https://a.test/?id=${ANN}&n=Ann%20Lee`, icon: names[2] }, { names })).toEqual({
    url: `https://a.test/?id=${P}&n=${P}`,
    icon: "",
  });
});

test("a name that is a word of the protocol breaks nothing", () => {
  const content = { msgtype: "m.text", body: `text, @text:a.test`, formatted_body: pill(ANN, "text"), lang: "a.text" };
  expect(scrub(content)).toEqual({ ...content, body: `${P}, @text:a.test`, formatted_body: pill(P) });
});

test.each([
  ["a forward", { "com.famedly.app.forwarded": { sender: ANN } }],
  ["a relay", { "com.beeper.per_message_profile": { id: ANN, displayname: "Ann" } }],
  ["an abuse report", { "org.matrix.mjolnir.abuse.report": { accused_id: ANN, reporter_id: BOB } }],
])("%s of her message keeps nothing", (_, marks) => {
  expect(scrub({ body: "ten euros", ...marks })).toBeUndefined();
});

test("her event inside another loses its content", () => {
  const logged = (sender, content) => ({ body: "logged", event: { type: "m.room.message", sender, content } });
  expect(scrub(logged(ANN, { body: "ten euros" }))).toEqual(logged(P, {}));
});
