// Runs beside a test process and outlives it. A test runner kills its workers without running their exit handlers, so
// the only sign that always comes is the end of this process's standard input.
import { rmSync } from "node:fs";
import { createInterface } from "node:readline";

const pids = new Set();
const paths = new Set();

for await (const line of createInterface({ input: process.stdin })) {
  const { started, ended, path } = JSON.parse(line);
  if (started) pids.add(started);
  if (ended) pids.delete(ended);
  if (path) paths.add(path);
}
for (const pid of pids) {
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // It ended by itself.
  }
}
for (const path of paths) rmSync(path, { recursive: true, force: true, maxRetries: 5 });
