// Child processes and scratch folders that never outlive the test process, however it ends.
import { spawn } from "node:child_process";
import { mkdtempSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

let reaper;

function tellReaper(message) {
  if (!reaper) {
    const script = fileURLToPath(new URL("reaper.js", import.meta.url));
    reaper = spawn(process.execPath, [script], { stdio: ["pipe", "ignore", "ignore"], detached: true });
    reaper.unref();
    reaper.stdin.unref();
  }
  reaper.stdin.write(`${JSON.stringify(message)}\n`);
}

export function removeAtExit(path) {
  tellReaper({ path });
}

function hasRoomInMemory() {
  try {
    const { bavail, bsize } = statfsSync("/dev/shm");
    return bavail * bsize > 2 ** 31;
  } catch {
    return false;
  }
}

/** A fresh folder, in memory where possible. Set KEEP_TEST_FILES=1 to read logs and databases after a run. */
export function scratchDir(label = "test") {
  const dir = mkdtempSync(join(hasRoomInMemory() ? "/dev/shm" : tmpdir(), `lethe-${label}-`));
  if (process.env.KEEP_TEST_FILES) console.log(`Keeping ${dir}`);
  else removeAtExit(dir);
  return dir;
}

/** Starts a program. `env` is added to ours, less any proxy setting; `input` is its whole standard input. */
export function startProcess(command, args, { env, cwd, input = "" } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(https?|all|no)_proxy$/i.test(name));
  const child = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  tellReaper({ started: child.pid });
  const handle = {
    pid: child.pid,
    running: true,
    stdout: "",
    stderr: "",
    output: () => handle.stdout + handle.stderr,
    /** Resolves to `{ code, signal, stdout, stderr }`. */
    exited: new Promise((resolve) => {
      child.on("error", (error) => {
        handle.stderr += `${error.message}\n`;
      });
      child.on("close", (code, signal) => {
        handle.running = false;
        tellReaper({ ended: child.pid });
        resolve({ code, signal, stdout: handle.stdout, stderr: handle.stderr });
      });
    }),
    signal: (name) => child.kill(name),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return handle.exited;
    },
    /** For `waitFor`'s `giveUp`. */
    whyEnded: () => !handle.running && `it ended, saying:\n${handle.output().slice(-4000)}`,
  };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      handle[stream] += text;
    });
  }
  child.stdin.on("error", () => {}).end(input);
  return handle;
}
