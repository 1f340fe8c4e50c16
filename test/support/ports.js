import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { removeAtExit } from "./processes.js";

// Below the range that systems hand out by themselves, so that no outgoing connection takes a port while its server
// restarts. All have five digits, so no server's name is the start of another's.
const FIRST = 12_000;
const COUNT = 20_000;
const CLAIMS = join(tmpdir(), `lethe-test-ports-${userInfo().uid}`);

function claim(port) {
  const path = join(CLAIMS, String(port));
  try {
    writeFileSync(path, "", { flag: "wx" });
  } catch (error) {
    if (error.code === "EEXIST") return false;
    throw error;
  }
  removeAtExit(path);
  return true;
}

function canListen(port) {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

/** A loopback port that no other test process is given while this one lives. */
export async function freePort() {
  mkdirSync(CLAIMS, { recursive: true });
  for (let attempt = 0; attempt < 1000; attempt++) {
    const port = FIRST + Math.floor(Math.random() * COUNT);
    if (claim(port) && (await canListen(port))) return port;
  }
  throw new Error(`No free port. Remove stale claims in ${CLAIMS}`);
}
