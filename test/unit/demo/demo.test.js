import { expect, test } from "vitest";
import { runCommand } from "../../support/lethe.js";

test("the demo shows both servers' timelines, and the stranger's holds no trace", async () => {
  const { code, stdout, stderr } = await runCommand(["demo"]);
  expect(code, stdout + stderr).toBe(0);

  const rows = stdout
    .split("\n")
    .map((line) => line.match(/^ {2}(.{50}) [|*] (.*)$/))
    .filter(Boolean);
  const [acquainted, stranger] = [1, 2].map((column) => rows.map((row) => row[column]).join("\n"));
  expect(acquainted).toContain("@alice: My knee surgery is on Friday");
  expect(acquainted).not.toContain("Mill Lane");
  expect(stranger).not.toMatch(/alice|knee|Mill Lane|not served/i);
  expect(stranger).toContain("@bob: Get well soon");
  expect(stdout.match(/(\d+) of \1 signatures verify.* 8 of 8 messages.* 0 traces/g)).toHaveLength(3);
  expect(stdout, "the moderator's room").toMatch(/lethe unpin .*(\d+) of \1 signatures.* 4 of 4 messages.* 0 traces/s);
});

test("the demo ends with 1 when the proxy leaks", async () => {
  const { code, stdout } = await runCommand(["demo", "--observe"]);
  expect(stdout).toContain("LEAK");
  expect(stdout).not.toContain("BROKEN");
  expect(code).toBe(1);
});
