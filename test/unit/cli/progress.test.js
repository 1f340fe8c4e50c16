import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ProgressLine } from "../../../src/cli/progress.ts";
import { Tasks } from "../../../src/util/tasks.ts";

const ERASE = "\r\x1b[K";
const lasting = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function lineOn(terminal) {
  const written = [];
  return { written, line: new ProgressLine({ columns: 80, write: (text) => written.push(text), ...terminal }) };
}

async function finished(promise) {
  await vi.advanceTimersByTimeAsync(5000);
  return promise;
}

beforeEach(() => {
  vi.useFakeTimers();
  vi.stubEnv("TERM", "xterm");
});
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

test("a terminal shows the command's own work and the server's, and is clean afterwards", async () => {
  const { line, written } = lineOn({ isTTY: true });
  const server = new Tasks();
  const read = (total) =>
    server.run("Reading rooms", total, (advance) => {
      advance(2);
      return lasting(2100);
    });
  const work = line.show("Erasing users", 200, (advance) => {
    advance(100);
    return line.follow(
      async () => server.list(),
      () => Promise.all([read(30), read(50)]),
    );
  });
  await finished(work);
  expect(written.slice(-2)).toEqual([
    `${ERASE}[2 s] Erasing users [#####-----] 100/200; Reading rooms [----------] 4/80`,
    ERASE,
  ]);
  expect(server.list()).toEqual([]);
});

test("off a terminal nothing is written, and the server is not asked", async () => {
  const { line, written } = lineOn({ isTTY: false });
  const source = vi.fn(async () => []);
  expect(await finished(line.follow(source, () => lasting(3000).then(() => "result")))).toBe("result");
  expect(written).toEqual([]);
  expect(source).not.toHaveBeenCalled();
});

test("short work shows nothing", async () => {
  const { line, written } = lineOn({ isTTY: true });
  await finished(line.show("Reading rooms", 1, () => lasting(900)));
  expect(written).toEqual([]);
});

test("a server that cannot report does not fail the command", async () => {
  const { line, written } = lineOn({ isTTY: true });
  const source = () => Promise.reject(new Error("There is no such endpoint"));
  await finished(line.follow(source, () => lasting(1100)));
  expect(written).toEqual([`${ERASE}[1 s] Working`, ERASE]);
});

test("the line fits the terminal, obeys no escape sequence, and goes when the work fails", async () => {
  const { line, written } = lineOn({ isTTY: true, columns: 16 });
  const work = line.show("\x1b[2Jand a long tail", null, () =>
    lasting(1100).then(() => Promise.reject(new Error("no"))),
  );
  await finished(expect(work).rejects.toThrow("no"));
  expect(written).toEqual([`${ERASE}[1 s] ?[2Jand a`, ERASE]);
});
