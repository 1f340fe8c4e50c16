import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { renderNotice } from "../../../src/client/consent/notice.ts";
import { configureLethe, startLethe } from "../../support/lethe.js";
import { scratchDir } from "../../support/processes.js";
import { clientListener, StubClientApi, viaLethe } from "../../support/stub-client-api.js";
import { waitFor } from "../../support/wait.js";

const ROOM = "/_matrix/client/v3/rooms/!r:stub.test";
const SEND = `${ROOM}/send/m.room.message/1`;
const PUBLIC_URL = "https://matrix.stub.test";
let home;
let lethe;
let consent;

beforeAll(async () => {
  home = await StubClientApi.start();
  const notice = join(scratchDir("notice"), "notice.txt");
  writeFileSync(notice, Buffer.from("\ufeff# Our notice\r\n\r\nWe keep <b>little</b>. Grüße", "utf16le"));
  consent = { version: 1, notice_path: notice, public_url: `${PUBLIC_URL}/`, exempt_users: ["@irc.*:stub.test"] };
  lethe = await startLethe(home, { ...(await clientListener()), consent });
});
afterAll(async () => {
  await lethe.kill();
  home.close();
});

const send = (user, target = SEND, body = { body: "hi" }) => viaLethe(lethe, user, "PUT", target, body);
const linkOf = async (user) =>
  (await viaLethe(lethe, user, "GET", "/_lethe/client/v1/consent")).json.consent_uri.slice(PUBLIC_URL.length);
const open = (link) => viaLethe(lethe, undefined, "GET", link);
const choose = (link, form) =>
  viaLethe(lethe, undefined, "POST", link, form, { "content-type": "application/x-www-form-urlencoded" });
const counts = async () =>
  Promise.all(["agreed", "outdated", "withdrawn"].map((state) => lethe.metric("lethe_consent_users", { state })));

test("a user is blocked until they agree with a POST, and again once they withdraw", async () => {
  const [user, other] = [home.addUser({}, "<i>alice"), home.addUser()];
  const blocked = await send(user);
  expect([blocked.status, blocked.json.errcode]).toEqual([403, "M_CONSENT_NOT_GIVEN"]);
  expect(blocked.headers["access-control-allow-origin"]).toBe("*");
  expect(blocked.json.consent_uri).not.toContain("alice");
  expect((await send(undefined, `${SEND}?access_token=${user.token}`)).status).toBe(403);
  const link = blocked.json.consent_uri.slice(PUBLIC_URL.length);

  const page = await open(`${link}&choice=agree&version=1`);
  expect(page.text).toContain("Grüße");
  expect(page.text).not.toMatch(/<b>|<i>|<script/);
  expect(page.headers["referrer-policy"]).toBe("no-referrer");
  expect((await choose(link, "version=1")).status).toBe(400);
  expect((await choose(link, "choice=agree&version=0")).status).toBe(409);
  expect((await send(user)).status).toBe(403);
  expect(home.seen.filter(({ target }) => target.startsWith(SEND))).toEqual([]);

  expect((await choose(link, "choice=agree&version=1")).status).toBe(303);
  expect((await send(user)).json).toEqual({ passed: true });
  expect((await send(other)).status).toBe(403);
  expect(await counts()).toEqual([1, 0, 0]);

  await choose(link, "choice=withdraw");
  expect((await send(user)).status).toBe(403);
  expect(await counts()).toEqual([0, 0, 1]);
  expect(await lethe.metric("lethe_consent_blocks_total")).toBe(5);
  const { history } = JSON.parse(await lethe.must("consent", "status", user.id, "--json"));
  expect(history).toEqual([{ version: "1", agreed_at: expect.any(String), withdrawn_at: expect.any(String) }]);
});

test("a link that was changed or cut short does not work", async () => {
  const link = await linkOf(home.addUser());
  const changed = link.slice(0, -9) + (link.at(-9) === "A" ? "B" : "A") + link.slice(-8);
  for (const bad of [changed, link.slice(0, -1), `${link}A`, link.split("=")[0], `${link.split("=")[0]}=AAAA`]) {
    expect([(await open(bad)).status, (await choose(bad, "choice=agree&version=1")).status]).toEqual([403, 403]);
  }
  expect((await open(link)).status).toBe(200);
});

test("a revoked token gets the homeserver's answer and no link", async () => {
  const user = home.addUser();
  expect((await send(user)).status).toBe(403);
  user.deactivated = true;
  expect((await send(user)).json).toEqual({ errcode: "M_UNKNOWN_TOKEN", error: "M_UNKNOWN_TOKEN" });
});

test("one's own leave passes as a state event, but no other membership does", async () => {
  const [user, other] = [home.addUser(), home.addUser()];
  const set = async (whose, membership) =>
    (await send(user, `${ROOM}/state/m.room.member/${encodeURIComponent(whose.id)}`, { membership })).status;
  expect([await set(user, "leave"), await set(user, "join"), await set(other, "leave")]).toEqual([200, 403, 403]);
});

test("bots, bridges and listed users are exempt", async () => {
  const bridge = home.addUser({ bridge: true, appservice_id: "irc" });
  const as = (user) => send(bridge, `${SEND}?user_id=${user.id}`);
  const exempt = [
    send(bridge),
    as(home.addUser({ appservice_id: "irc" })),
    send(home.addUser({ user_type: "bot" })),
    send(home.addUser({}, "irc.bob")),
  ];
  for (const answer of exempt) expect((await answer).status).toBe(200);
  for (const answer of [as(home.addUser()), send(home.addUser({}, "ircxbob"))]) expect((await answer).status).toBe(403);
});

test("reminders go once to those who have not answered, and one failure does not stop the rest", async () => {
  home.users.clear();
  const [unlucky, waiting, agreed] = [home.addUser(), home.addUser(), home.addUser()];
  home.addUser({ user_type: "bot" });
  await choose(await linkOf(agreed), "choice=agree&version=1");
  const remind = async (...flags) => JSON.parse((await lethe.run("consent", "remind", "--json", ...flags)).stdout);
  const notices = () => home.seen.filter(({ target }) => target.endsWith("/send_server_notice"));
  expect((await remind("--dry-run")).reminded).toEqual([unlucky.id, waiting.id]);
  expect(notices()).toEqual([]);
  home.intercept = ({ body }) => body.includes(unlucky.id) && { status: 500, json: {} };
  expect(await remind()).toMatchObject({ reminded: [waiting.id], failed: [{ user_id: unlucky.id }] });
  const link = JSON.parse(notices().at(-1).body).content.body.split(PUBLIC_URL)[1];
  expect((await open(link)).text).toContain(waiting.id);
  home.intercept = undefined;
  expect(await remind()).toEqual({ reminded: [unlucky.id], reminded_before: 1, failed: [] });
});

test("erasure removes the record, and an old link does not bring it back", async () => {
  const user = home.addUser();
  const link = await linkOf(user);
  const [before] = await counts();
  await choose(link, "choice=agree&version=1");
  expect((await counts())[0]).toBe(before + 1);
  await lethe.must("erase", user.id, "--now", "--yes");
  await waitFor("the record to go", async () => (await counts())[0] === before);
  expect((await choose(link, "choice=agree&version=1")).status).toBe(403);
});

test("so does an erasure that was only found by polling", async () => {
  const user = home.addUser();
  const [before] = await counts();
  await choose(await linkOf(user), "choice=agree&version=1");
  Object.assign(user, { deactivated: true, erased: true });
  home.intercept = ({ target }) =>
    target.includes("deactivated=true") && { json: { users: [{ name: user.id, erased: true }] } };
  await lethe.restart({ grace_period: "1s", export: { lifetime: "1s" } });
  await waitFor("the record to go", async () => (await counts())[0] === before);
  home.intercept = undefined;
});

test("a new version asks again, and observe mode only counts", async () => {
  const user = home.addUser();
  await choose(await linkOf(user), "choice=agree&version=1");
  const [agreed, , withdrawn] = await counts();
  await lethe.restart({ consent: { version: "1.10" } });
  expect((await send(user)).status).toBe(403);
  expect(await counts()).toEqual([0, agreed, withdrawn]);

  await lethe.restart({ mode: "observe" });
  expect((await send(user)).status).toBe(200);
  expect(await lethe.metric("lethe_consent_blocks_total")).toBe(1);
  expect((await lethe.run("consent", "remind")).stderr).toMatch(/observe mode/);
});

test("a set-up that could not work is refused at the start", async () => {
  const listener = await clientListener();
  for (const [config, expected] of [
    [{ consent }, /listen\.client/],
    [{ ...listener, consent: { ...consent, version: 1.1 } }, /consent\.version.*quotes/],
    [{ ...listener, consent: { ...consent, notice_path: "missing.txt" } }, /privacy notice.*no such file/],
  ]) {
    const { code, stderr } = await (await configureLethe(home, config)).run("serve");
    expect([code, stderr]).toEqual([1, expect.stringMatching(expected)]);
  }
});

test("a notice has headings, paragraphs, lists and links, and no markup of its own", () => {
  expect(renderNotice("# A\nOne\ntwo.\n\n- x\n  y\n- <z>\n\nSee https://example.org/a?b&c.").split("\n")).toEqual([
    "<h2>A</h2>",
    "<p>One two.</p>",
    "<ul><li>x y</li>",
    "<li>&#60;z&#62;</li></ul>",
    '<p>See <a href="https://example.org/a?b&#38;c">https://example.org/a?b&#38;c</a>.</p>',
  ]);
});
