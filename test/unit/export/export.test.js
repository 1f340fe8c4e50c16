import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { uploadPath } from "../../../src/export/uploads.ts";
import { startLethe } from "../../support/lethe.js";
import { scratchDir } from "../../support/processes.js";
import { clientListener, StubClientApi, viaLethe } from "../../support/stub-client-api.js";
import { waitFor } from "../../support/wait.js";
import { readExport } from "../../support/zip.js";

const said = (body, extra) => ({ content: { msgtype: "m.text", body, ...extra } });
let home;
let lethe;

beforeAll(async () => {
  home = await StubClientApi.start();
  lethe = await startLethe(home, await clientListener());
});
afterEach(() => {
  home.intercept = undefined;
  home.rooms.clear();
});
afterAll(async () => {
  await lethe.kill();
  home.close();
});

async function runExport(user, dir = scratchDir("export"), name = "out.zip") {
  const file = join(dir, name);
  const result = await lethe.run("export", user.id, "--out", file);
  return { ...result, dir, file, read: () => readExport(readFileSync(file)) };
}

describe("lethe export", () => {
  test("keeps text as text in the CSV, and exact in events.jsonl", async () => {
    const user = home.addUser();
    const cases = [
      ["=1+1", "'=1+1"],
      ["+41 44", "'+41 44"],
      ["-1", "'-1"],
      ["@SUM(A1)", "'@SUM(A1)"],
      ["\t=1+1", "'\t=1+1"],
      [" =1+1", "' =1+1"],
      ["007", "'007"],
      ["1/2", "'1/2"],
      ["4111111111111111", "'4111111111111111"],
      ["true", "'true"],
      ["Jan 5", "'Jan 5"],
      ["5-March-2024", "'5-March-2024"],
      ["10:30 pm", "'10:30 pm"],
      ["#N/A", "'#N/A"],
      ["May", "May"],
      ["true, at 5 pm", "true, at 5 pm"],
      ["42", "42"],
      ["a;=1+1", "a;=1+1"],
      ['She said "hi",\r\n=1+1 Grüße 🎉', 'She said "hi",\r\n=1+1 Grüße 🎉'],
      ["a\0b", "a\ufffdb"],
      ["x".repeat(40_000), `${"x".repeat(32_000)} [cut: see events.jsonl]`],
    ];
    const odd = { type: "=cmd()", origin_server_ts: 9e15, content: { body: { not: "text" } } };
    const roomId = home.addRoom(user, [...cases.map(([body]) => said(body)), odd]);
    const { code, file, read } = await runExport(user);
    const { rows, events, text } = await read();
    expect(code).toBe(0);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(text("messages.csv").startsWith("\ufeffroom,time,event_id,type,text\r\n")).toBe(true);
    expect(rows[0]).toEqual({
      room: roomId,
      time: "2023-11-14T22:13:20.000Z",
      event_id: "$event0",
      type: "m.room.message",
      text: "'=1+1",
    });
    expect(rows.pop()).toMatchObject({ type: "'=cmd()", time: "", text: "" });
    expect(rows.map((row) => row.text)).toEqual(cases.map(([, shown]) => shown));
    expect(events.slice(0, -1).map((event) => event.content.body)).toEqual(cases.map(([body]) => body));
  });

  test("holds nothing that anybody else wrote, and reads every page of every room", async () => {
    const [user, other] = [home.addUser(), home.addUser()];
    const theirs = { sender: other.id, ...said("their secret") };
    const reply = said(`> <${other.id}> their secret\n> more of their secret\n\nmy answer`, {
      formatted_body: "<mx-reply><blockquote>their secret</blockquote></mx-reply>my answer",
    });
    const unsigned = { "m.relations": { "m.thread": { latest_event: theirs } }, prev_content: theirs.content };
    home.addRoom(user, [
      theirs,
      reply,
      { ...said("> a quotation of my own"), unsigned },
      { content: {}, redacted_because: theirs, unsigned: { redacted_because: theirs } },
      { type: "m.room.encrypted", content: { ciphertext: "AwgA" } },
    ]);
    home.addRoom(user, { count: 2500, event: (at) => said(`left ${at}`) }, []);
    const strangers = home.addRoom(other, [theirs], []);
    const { rows, events, manifest, everything } = await (await runExport(user)).read();
    for (const secret of ["their secret", other.id, strangers, "$2b$hash"]) expect(everything).not.toContain(secret);
    expect(rows.slice(0, 4).map((row) => row.text)).toEqual([
      "my answer",
      "> a quotation of my own",
      "[redacted]",
      expect.stringMatching(/^\[encrypted/),
    ]);
    expect(events[3]).toMatchObject({ content: { ciphertext: "AwgA" }, export_notes: ["encrypted"] });
    expect(new Set(rows.slice(4).map((row) => row.text)).size).toBe(2500);
    expect(manifest.counts).toEqual({ events: 2504, encrypted: 1, redacted: 1, quote_removed: 1, uploads: 0 });
  });

  test("keeps large numbers and deep nesting, waits out a rate limit, and copes without the membership list", async () => {
    const user = home.addUser();
    home.addRoom(user, []);
    const content = `{"big":9007199254740993,"deep":${"[".repeat(30_000)}${"]".repeat(30_000)}}`;
    let asked = 0;
    home.intercept = ({ target }) => {
      if (target.endsWith("/memberships")) return { status: 404, json: { errcode: "M_UNRECOGNIZED" } };
      if (target.includes("/profile/")) return { json: { "org.example.latitude": 47.37 } };
      if (!target.includes("/messages")) return false;
      if (asked++ === 0) return { status: 429, json: { errcode: "M_LIMIT_EXCEEDED", retry_after_ms: 10 } };
      return { bytes: `{"chunk":[{"sender":"${user.id}","type":"x","content":${content}}]}` };
    };
    const zip = await (await runExport(user)).read();
    expect(zip.text("events.jsonl")).toContain(content);
    expect(JSON.parse(zip.text("profile.json")).profile["org.example.latitude"]).toBe(47.37);
  });

  test("says which uploads and rooms are missing and why, and keeps the rest", async () => {
    const bytes = randomBytes(300_000);
    const uploads = [
      { media_id: "a", upload_name: "../../etc/passwd", bytes },
      { media_id: "b", upload_name: "../../etc/passwd", bytes: Buffer.from("second") },
      { media_id: "held", quarantined_by: "@admin:stub.test", bytes },
      { media_id: "lost" },
      { media_id: "preview", url_cache: "https://example.org", bytes },
      { media_id: "cut", bytes },
    ];
    const user = home.addUser({ uploads });
    const broken = home.addRoom(user, [said("unreadable")]);
    home.addRoom(user, [said("readable")]);
    home.intercept = ({ target }, response) => {
      if (target.endsWith("/cut")) return response.write("half", () => response.socket.end()) || true;
      return target.includes(encodeURIComponent(broken)) && { status: 500, json: { errcode: "M_UNKNOWN" } };
    };
    const { code, stdout, read } = await runExport(user);
    const { files, json, manifest, rows } = await read();
    expect([code, manifest.complete]).toEqual([1, false]);
    expect(rows.map((row) => row.text)).toEqual(["readable"]);
    const index = json("uploads.json");
    expect(index.map(({ file }) => file !== null)).toEqual([true, true, false, false, true]);
    expect(files.get(index[0].file).equals(bytes)).toBe(true);
    expect(files.get(index[1].file).toString()).toBe("second");
    expect(manifest.not_included).toEqual([
      { what: `Events in ${broken}`, why: expect.stringContaining("500") },
      { what: "The upload mxc://stub.test/held", why: expect.stringContaining("quarantined") },
      { what: "The upload mxc://stub.test/lost", why: expect.stringContaining("404") },
      { what: `The end of ${index[4].file}`, why: expect.stringContaining("broke off") },
    ]);
    expect(stdout).toContain(broken);
  });

  test.each([
    "../../x",
    "..\\..\\x",
    "/etc/passwd",
    "C:\\x",
    "..",
    "",
    null,
    "CON",
    "a\0b\n",
    "x. ",
    "\uff0e\uff0e\uff0fx",
    "gpj.\u202eexe",
    `${"🎉".repeat(300)}.png`,
  ])("an upload named %j stays in its folder", (name) => {
    const path = uploadPath(1, { upload_name: name });
    expect(path).toMatch(/^uploads\/00001-[^/\\:\p{C}]*[^/\\:\p{C}. ]$/u);
    expect(path).not.toContain("..");
    expect(Buffer.byteLength(path)).toBeLessThan(255);
  });

  test("a failure is explained, leaves no file, and spares the one that was there", async () => {
    const user = home.addUser();
    home.addRoom(user, [said("hello")]);
    const dir = scratchDir("export");
    for (const name of ["out.zip", "notes.txt"]) writeFileSync(join(dir, name), "before");
    home.intercept = ({ target }) =>
      target.includes("/messages") && { status: 401, json: { errcode: "M_UNKNOWN_TOKEN" } };
    const failures = [
      [await runExport(user, dir), /admin_token_path/],
      [await runExport({ id: "@nobody:stub.test" }, dir), /no account/],
      [await runExport({ id: "@far:elsewhere.test" }, dir), /not a user of stub.test/],
      [await runExport(user, dir, "notes.txt"), /exists/],
      [await runExport(user, join(dir, "missing")), /no such directory/],
    ];
    for (const [{ code, stderr }, expected] of failures) {
      expect(stderr).toMatch(expected);
      expect([code, stderr.trim().split("\n").length]).toEqual([1, 1]);
    }
    expect(readdirSync(dir).map((name) => readFileSync(join(dir, name), "utf8"))).toEqual(["before", "before"]);
  });
});

describe("a user's own export", () => {
  const EXPORT = "/_lethe/client/v1/export";
  const call = (user, method = "GET", suffix = "") => viaLethe(lethe, user, method, EXPORT + suffix);
  const ready = (user) => waitFor("the export", async () => (await call(user)).json.state === "ready");
  const folder = () => join(lethe.config.data_dir, "exports");
  const stored = () => (existsSync(folder()) ? readdirSync(folder()) : []);

  test("is theirs alone, is rate-limited, is encrypted on disk and goes with their erasure", async () => {
    const [user, other, guest] = [home.addUser(), home.addUser(), home.addUser({ guest: true })];
    home.addRoom(user, [said("mine")]);
    expect((await call(undefined, "POST")).status).toBe(401);
    expect((await call(guest, "POST")).status).toBe(403);
    expect((await call(undefined, "OPTIONS")).headers["access-control-allow-headers"]).toContain("Authorization");

    const answers = await Promise.all([call(user, "POST"), call(user, "POST"), call(user, "POST")]);
    expect(answers.map(({ status }) => status).sort()).toEqual([202, 429, 429]);
    expect(Number(answers.find(({ status }) => status === 429).headers["retry-after"])).toBeGreaterThan(86_000);
    await ready(user);
    expect((await readExport((await call(user, "GET", "/download")).bytes)).rows[0].text).toBe("mine");
    expect((await call(other, "GET", `/download?user_id=${user.id}`)).status).toBe(404);
    expect((await call(undefined, "GET", "/download")).status).toBe(401);
    expect(readFileSync(join(folder(), stored()[0]), "latin1")).not.toContain("manifest.json");

    // As on a replica that did not take the request.
    rmSync(folder(), { recursive: true });
    expect((await call(user, "GET", "/download")).json.state).toBe("preparing");
    await ready(user);
    expect(await lethe.metric("lethe_exports_total", { outcome: "ready" })).toBe(2);

    await lethe.must("erase", user.id, "--now", "--yes");
    await waitFor("the file to be deleted", () => stored().length === 0);
  });

  test("says when it failed, and leaves nothing", async () => {
    const user = home.addUser();
    home.intercept = ({ target }) => target.endsWith("/devices") && { status: 401, json: {} };
    await call(user, "POST");
    await waitFor("the failure", async () => (await call(user)).json.state === "failed");
    expect(stored()).toEqual([]);
  });

  test("expires, which does not lift the rate limit", async () => {
    await lethe.restart({ export: { lifetime: "5s" } });
    const user = home.addUser();
    await call(user, "POST");
    await waitFor("the file", () => stored().some((name) => name.endsWith(".enc")));
    await waitFor("the file to expire", () => stored().length === 0);
    expect((await call(user, "GET", "/download")).status).toBe(404);
    expect((await call(user, "POST")).status).toBe(429);
  });
});
