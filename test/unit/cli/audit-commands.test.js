import { createHash } from "node:crypto";
import { existsSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { NoticeStore } from "../../../src/store/notices.ts";
import { openStore } from "../../../src/store/store.ts";
import { configureLethe, runCommand } from "../../support/lethe.js";
import { scratchDir } from "../../support/processes.js";
import { startReplay } from "../../support/replay.js";
import { isSignedBy } from "../../support/signer.js";

const dir = scratchDir("auditor");
let replay;
let lethe;
let user;
let key;

/** Runs where there is no config and no store. */
const offline = (...args) => runCommand(args, { cwd: dir });
const saved = (name, content) => {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
};
const asWindowsSaves = (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
const failure = (stream, text) => ({ code: 1, [stream]: expect.stringContaining(text) });

beforeAll(async () => {
  replay = await startReplay();
  ({ lethe, user } = replay);
  await lethe.erase(user.id);
  key = (await lethe.must("audit", "key")).trim();
});
afterAll(() => replay?.close());

describe("lethe probe", () => {
  test("does not pass when it knows of no room to check, and checks those that it is given", async () => {
    expect(await lethe.run("probe", user.id)).toMatchObject({ code: 2, stdout: expect.stringContaining("INCOMPLETE") });
    const rooms = replay.home.rooms.flatMap(({ id }) => ["--room", id]);
    const report = JSON.parse(await lethe.must("probe", user.id, "--json", ...rooms));
    expect(report.rooms.map(({ outcome }) => outcome)).toEqual(["clean", "clean", "clean"]);
  });

  test("refuses a user who was not erased, and a malformed room", async () => {
    expect(await lethe.run("probe", "@nobody:example.org")).toMatchObject(failure("stderr", "not been erased"));
    expect(await lethe.run("probe", user.id, "--room", "lobby:example.org")).toMatchObject(
      failure("stderr", "room ID"),
    );
  });
});

describe("lethe receipt", () => {
  let text;
  let receipt;

  beforeAll(async () => {
    const room = replay.home.rooms[0];
    replay.home.append(room, {
      sender: user.id,
      type: "m.room.member",
      stateKey: user.id,
      content: { membership: "join" },
    });
    await expect(replay.visit("refused.test", room)).rejects.toThrow("403");
    await lethe.restart({ pinned_rooms: "redact" });
    await replay.visit("let-in.test", room);
    await lethe.must("receipt", user.id, "--out", join(dir, "receipt.json"));
    text = readFileSync(join(dir, "receipt.json"), "utf8");
    receipt = JSON.parse(text);
  });

  test("says what remains, and does not name the user", () => {
    expect(receipt).toMatchObject({
      erasure: { state: "grace", shielded: true },
      remaining: {
        steps: expect.arrayContaining(["deactivate", "purge"]),
        pinned_rooms: [{ room_id: replay.home.rooms[0].id, reasons: ["still_joined"] }],
        exposures: [{ server: "let-in.test", reason: "pinned_room" }],
        servers_not_reached: expect.arrayContaining([expect.objectContaining({ notice: "not_sent" })]),
      },
      probe: { outcome: "clean" },
      audit_log: { intact: true },
    });
    expect(text).not.toContain(user.id.split(":")[0]);
  });

  test("is Matrix signed JSON under both keys, with a digest that anyone who knows the ID can confirm", () => {
    const { name } = replay.home;
    expect(isSignedBy(receipt, { name, key: { id: "ed25519:lethe_audit", publicKey: key } })).toBe(true);
    expect(isSignedBy(receipt, replay.home.peer(name))).toBe(true);
    expect(createHash("sha256").update(`${receipt.subject.salt}${user.id}`).digest("hex")).toBe(receipt.subject.digest);
  });

  test("is checked offline with either public key, however the files were saved", async () => {
    const homeKey = replay.home.peer(replay.home.name).key.publicKey;
    const plain = await offline("receipt", "verify", "receipt.json", "--key", homeKey, "--user", user.id);
    expect(plain).toMatchObject({ code: 0, stdout: expect.stringContaining("ID exposed to let-in.test") });
    const files = [saved("win.json", asWindowsSaves(text)), "--key", saved("key.txt", asWindowsSaves(`${key}\n`))];
    expect(JSON.parse((await offline("receipt", "verify", ...files, "--json")).stdout)).toEqual({
      valid: true,
      receipt,
    });
  });

  test("fails if it was changed, under another key, or for another user", async () => {
    const verify = (content, ...args) =>
      offline("receipt", "verify", saved("doubtful.json", content), "--key", key, ...args);
    const tidied = JSON.stringify({ ...receipt, remaining: { ...receipt.remaining, exposures: [] } });
    expect(await verify(tidied)).toMatchObject(failure("stdout", "It was changed"));
    expect(await verify(JSON.stringify({ ...receipt, certified: true }))).toMatchObject(failure("stdout", "changed"));
    expect(await verify(text, "--key", "A".repeat(43))).toMatchObject(failure("stdout", "not signed with this key"));
    expect(await verify(text, "--user", "@other:example.org")).toMatchObject(failure("stdout", "another user's"));
    expect(await verify(text.slice(0, 200))).toMatchObject(failure("stderr", "is not a receipt"));
  });
});

describe("lethe audit", () => {
  let exported;

  beforeAll(async () => {
    await lethe.must("audit", "export", "--out", join(dir, "log.jsonl"));
    exported = readFileSync(join(dir, "log.jsonl"), "utf8");
  });

  test("writes through a link, which stays one", async () => {
    const [target, link] = [saved("target.jsonl", ""), join(dir, "link.jsonl")];
    symlinkSync(target, link);
    await lethe.must("audit", "export", "--out", link);
    expect(readlinkSync(link)).toBe(target);
    expect(readFileSync(target, "utf8")).toContain("lethe.checkpoint");
  });

  test("exports what happened, with no name and no content", async () => {
    const types = exported
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).type);
    expect(types).toEqual(expect.arrayContaining(["erasure", "step", "refusal", "exposure"]));
    expect(await lethe.metric("lethe_audit_log_records")).toBe(types.indexOf("lethe.checkpoint"));
    expect([user.id.split(":")[0], ...user.belongings].filter((trace) => exported.includes(trace))).toEqual([]);
    expect(await lethe.must("audit", "export")).toBe(exported);
  });

  test("checks an export offline, against the checkpoint in a receipt", async () => {
    const verify = (file) => offline("audit", "verify", file, "--key", key, "--checkpoint", "receipt.json");
    expect(await verify("log.jsonl")).toMatchObject({ code: 0, stdout: expect.stringContaining("is intact") });
    expect(await verify(saved("win.jsonl", asWindowsSaves(exported)))).toMatchObject({ code: 0 });
    const edited = saved("edited.jsonl", exported.replace("let-in.test", "other.test"));
    expect(await verify(edited)).toMatchObject(failure("stdout", "has been edited"));
    expect(await verify("missing.jsonl")).toMatchObject(failure("stderr", "no such file"));
    expect(await offline("audit", "verify", "log.jsonl")).toMatchObject(failure("stderr", "--key"));
  });

  test("does not make an empty store and call it intact", async () => {
    const fresh = await configureLethe({ name: "example.org", url: replay.home.url, key: { file: "" } });
    expect(await fresh.run("audit", "verify")).toMatchObject(failure("stderr", "no audit log"));
    expect(existsSync(fresh.config.data_dir)).toBe(false);
  });

  test("finds a cut-off tail by an earlier checkpoint, and then vouches for the log in no receipt", async () => {
    await lethe.stop();
    const kept = saved("checkpoints.jsonl", await lethe.must("audit", "checkpoint"));
    expect(await lethe.must("audit", "verify", "--checkpoint", kept)).toContain("extends 1 earlier checkpoint");
    const db = new Database(join(lethe.config.data_dir, "lethe.db"));
    db.exec("drop trigger audit_log_no_delete; delete from audit_log where seq > 1; delete from audit_head");
    db.close();
    expect(await lethe.run("audit", "verify", "--checkpoint", kept)).toMatchObject(failure("stdout", "cut off"));
    expect(await lethe.run("audit", "checkpoint")).toMatchObject({ code: 1, stdout: "" });
    expect(JSON.parse(await lethe.must("receipt", user.id)).audit_log.intact).toBe(false);
  });
});

test("a receipt tells the servers that acknowledged this erasure from those that were not reached", async () => {
  // With no server running, nothing tries to deliver these.
  await lethe.stop();
  const { subject, erasure } = JSON.parse(await lethe.must("receipt", user.id));
  const store = await openStore(lethe.config);
  const notices = new NoticeStore(store.db);
  const now = Date.parse(erasure.cut_off);
  for (const [recipient, state, cutOff] of [
    ["told.test", "acknowledged", now],
    ["down.test", "given_up", now],
    ["told-long-ago.test", "acknowledged", now - 1],
  ]) {
    await notices.enqueue(subject.hash, cutOff, "", [recipient]);
    await notices.update({ user_hash: subject.hash, recipient, cut_off: cutOff }, { state });
  }
  await store.close();
  const receipt = JSON.parse(await lethe.must("receipt", user.id));
  expect(receipt.servers_acknowledged).toEqual(["told.test"]);
  expect(receipt.remaining.servers_not_reached).toContainEqual({ server: "down.test", notice: "given_up" });
});
