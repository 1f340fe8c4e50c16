// With no server running, so the command opens the store itself.
import { afterAll, beforeAll, expect, test } from "vitest";
import { configureLethe } from "../../support/lethe.js";
import { startRepairWorld } from "../../support/repair-world.js";
import { RuledRoom } from "../../support/ruled-room.js";

const [ANN, BOB] = ["@ann:home.test", "@bob:home.test"];

let world, lethe, moderated, founded;
beforeAll(async () => {
  world = await startRepairWorld();
  lethe = await configureLethe(world.home, { data_dir: world.proxy.app.config.data_dir });
  [moderated, founded] = [new RuledRoom(10, BOB), new RuledRoom(10, ANN)];
  moderated.member(ANN, "join");
  moderated.setPower(BOB, ANN, 50);
  moderated.set(BOB, "x.\u001b[2Jcustom", { key: "value" });
  founded.member(BOB, "join");
  for (const room of [moderated, founded]) world.home.rooms.set(room.id, room);
  await world.proxy.erase(ANN, moderated, founded);
});
afterAll(() => world.close());

test("it needs rooms or --all, and not both", async () => {
  for (const args of [[], [moderated.id, "--all"]]) {
    expect(await lethe.run("unpin", ...args)).toMatchObject({ code: 1, stderr: expect.stringContaining("either") });
  }
});

test("observe mode changes nothing", async () => {
  const observer = await configureLethe(world.home, { mode: "observe" });
  const { code, stderr } = await observer.run("unpin", moderated.id, "--yes");
  expect([code, stderr]).toEqual([1, expect.stringContaining("Observe mode")]);
});

test("a dry run lists each event with its sender, as plain text, and sends none", async () => {
  const text = await lethe.must("unpin", "--all", "--dry-run");
  expect(text).toMatch(/@ann:home.test +leaves\n +@bob:home.test +sets the same power levels/);
  expect(text).toContain("x.\\u001b[2Jcustom");
  expect(text).toContain(`lethe refound '${founded.id}'`);
  expect(world.transactions).toEqual([]);
});

test("a room that is unknown or stays closed holds up no other, and the exit code is 1", async () => {
  const { code, stdout } = await lethe.run("unpin", "!unknown:home.test", founded.id, moderated.id, "--yes", "--json");
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({
    rooms: [
      { room_id: moderated.id, outcome: "opened" },
      { room_id: founded.id, outcome: "closed", closed: { reason: "founder" } },
    ],
    failures: [{ room: "!unknown:home.test", error: expect.stringContaining("no local user is in it") }],
  });
  expect(await lethe.must("unpin", moderated.id)).toContain("is open. Nothing was changed.");
});
